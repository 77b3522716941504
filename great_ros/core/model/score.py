"""The one score by which candidates are compared. Lower is better.

    score = N log s² + k max(log N, N / 10, 3.5)

s is the scale of the errors, and k counts the parameters. N is the effective number of samples.
A real robot's errors are slow, so they say far less than as many independent ones would.

With log N per parameter, this is the Bayesian information criterion (BIC). But on real data any
parameter helps a little, so it must also remove about a tenth of the squared errors.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from great_ros.core.arrays import Array
from great_ros.core.model.credits import Credit
from great_ros.core.model.noise import Noise
from great_ros.core.model.pem import Fit
from great_ros.core.model.regression import solve
from great_ros.core.model.transfer import Reading, Shape, Start

# The share of the squared errors that a parameter must remove. Behind a noise filter it is less,
# since sensor noise then makes up most of them, whatever the model.
LEAST_SHARE, LEAST_FILTERED_SHARE = 0.1, 0.03
# Behind a noise filter, N is at least this share of the rows. Errors that stay slow there are a
# candidate's own fault, and must not shield it from better ones.
WHITENED = 0.1
# A motion that grows, or that never dies away, counts as so many further parameters. It is a grave
# thing to say, and it can follow disturbances that have nothing to do with the input.
RESTLESS_PARAMETERS = 4
# A dead time begins to count against a candidate at so many time scales.
LATE = 5
# Most commands are held, so that reading wins a tie.
SMOOTH_PRICE = 2.0
# N is at least this. With so few samples BIC asks too little, so a parameter has a least price.
FEWEST_EFFECTIVE, LEAST_PRICE = 3.0, 3.5
# A fall of N log s² by this makes a fit 400 times as likely.
FAR_BEYOND_CHANCE = 12.0


def effective_samples(fit: Fit) -> float:
    return effective_count(fit.noise.weighed(fit.disturbance), fit.problem.floor)


def effective_count(errors: Array, floor: float) -> float:
    """N: the rows over the errors' autocorrelation time."""
    return max(len(errors) / autocorrelation_time(errors, floor), FEWEST_EFFECTIVE)


def autocorrelation_time(errors: Array, floor: float) -> float:
    """The integrated one, in rows: 1 + 2 Σ ρ, up to ρ's first 0."""
    rows, size = len(errors), next_fast_len(2 * len(errors), real=True)
    products = irfft(np.square(np.abs(rfft(errors, size))), size)[:rows]
    correlations = products[1:] / (products[0] + rows * floor)
    return float(1 + 2 * correlations[np.logical_and.accumulate(correlations > 0)].sum())


@dataclass(frozen=True, eq=False)
class Candidate:
    """What is kept of a fit of one input. The fit itself is as large as the data."""

    shape: Shape
    gain: float
    filter: Array
    # log s², and the N of its own errors.
    log_variance: float
    samples: float
    parameters: int
    # The unknowns of the runs' starts. They are not the plant's, so they cost only log N each.
    states: int
    least_share: float
    # What it is scored with, and yet does not have. See credits.py.
    credit: Credit | None = None

    @classmethod
    def of(cls, fit: Fit, index: int) -> "Candidate":
        problem, shape = fit.problem, fit.shapes[index]
        structure, is_filtered = shape.structure, problem.is_filtered
        # The shape's, and the numerator's.
        parameters = shape.size + structure.zeros + 1
        parameters += RESTLESS_PARAMETERS * shape.is_restless(len(problem.output))
        parameters += structure.start is Start.UNKNOWN
        # A pole that is too slow to show stands in for an integrator, which says it more simply.
        parameters += shape.outlasts(len(problem.output))
        return cls(
            shape,
            gain=fit.transfer_function(index).gain(),
            filter=fit.noise.filter,
            log_variance=fit.deviance / len(problem.rows),
            samples=max(effective_samples(fit), WHITENED * len(problem.rows) * is_filtered),
            parameters=parameters,
            # The offset, which every candidate has, is one of them.
            states=max(len(problem.runs) * shape.transients - 1, 0),
            least_share=LEAST_FILTERED_SHARE if is_filtered else LEAST_SHARE,
        )

    def noise(self, like: Noise) -> Noise:
        """Its own filter, with another fit's weights of the rows."""
        return replace(like, filter=self.filter)

    def credited(self, fit: Fit, index: int, credit: Credit) -> "Candidate":
        """The same fit as it would score with further parameters, by one Gauss-Newton step."""
        slopes = fit.sensitivities()
        further = credit(fit, index, slopes)
        white = fit.transients(fit.noise).remove(fit.noise.weighed(np.vstack([slopes, further])))
        errors = fit.noise.weighed(fit.disturbance)
        left = errors - solve(white @ white.T, white @ errors) @ white
        floor = len(errors) * fit.problem.floor * (fit.noise.filter @ fit.noise.filter)
        share_left = (left @ left + floor) / (errors @ errors + floor)
        return replace(
            self,
            log_variance=self.log_variance + math.log(share_left),
            samples=max(effective_count(left, fit.problem.floor), self.samples),
            parameters=self.parameters + len(further),
            credit=credit,
        )

    def bic(self, samples: float) -> float:
        unknowns = self.parameters + self.states
        priors = self._lateness() + SMOOTH_PRICE * (self.shape.structure.reading is Reading.SMOOTH)
        return samples * self.log_variance + unknowns * _price(samples) + priors

    def _lateness(self) -> float:
        """Inputs that repeat fit several dead times L. A prior of 1 / L² prefers the first."""
        return 4 * math.log1p(max(self.shape.dead_time, 0) / (LATE * (1 + self.shape.time_scale)))

    def score(self, samples: float) -> float:
        surcharge = max(self.least_share * samples - _price(samples), 0)
        return self.bic(samples) + self.parameters * surcharge

    def behind(self, best: "Candidate", samples: float) -> float:
        """By the score or by BIC, whichever is less. The surcharge alone rules nothing out."""
        by_score = self.score(samples) - best.score(samples)
        return max(min(by_score, self.bic(samples) - best.bic(samples)), 0)


def is_clear(saving: float, samples: float) -> bool:
    """Whether log s² falls by what the score asks of a parameter, and far beyond chance."""
    return saving > max(LEAST_SHARE, FAR_BEYOND_CHANCE / samples)


def _price(samples: float) -> float:
    return max(math.log(samples), LEAST_PRICE)


def common_samples(candidates: Collection[Candidate]) -> float:
    """Scores compare only at one N, which is the winner's.

    It grows from the least, so that no candidate wins by the white errors of its own overfit.
    """
    samples = FEWEST_EFFECTIVE
    while (best := min(candidates, key=lambda each: each.score(samples))).samples > samples:
        samples = best.samples
    return samples


def ranked(candidates: Collection[Candidate]) -> list[Candidate]:
    """From the best score on."""
    samples = common_samples(candidates)
    return sorted(candidates, key=lambda each: each.score(samples))
