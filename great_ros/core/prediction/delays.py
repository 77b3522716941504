"""Which older input lags matter, as behind a dead time."""

import numpy as np

from great_ros.core.arrays import TINY, Indices
from great_ros.core.prediction.features import Features
from great_ros.core.prediction.moments import Moments
from great_ros.core.tracking.kernels import inverse_factor

# A dead time needs a lag for each step ahead, and one input may have two dead times.
MOST_LAGS_PER_INPUT = 12
# A lag enters if its F statistic, averaged over the targets, exceeds this. The usual 4 would let
# chance in, since the samples overlap and some fifty lags are tried.
F_TO_ENTER = 20.0
# What is left of a feature below this share of its variance is rounding.
ROUNDING = 1e-7
# This keeps the given regressors' correlation matrix invertible.
RIDGE = 1e-9


def select_delays(moments: Moments, features: Features, given: Indices) -> Indices:
    """Forward selection among `features.delayed`, beside the regressors that are `given`.

    R is the correlation matrix of the candidates and the targets, less what the chosen regressors
    explain. Candidate i explains the share ρ² = R_it² / (R_ii R_tt) of what is left of target t,
    and its F statistic is about ρ² times the number of samples.
    """
    n_given, n = len(given), len(features.delayed)
    scatter = moments.scatter_of(np.concatenate([given, features.delayed, features.targets]))
    scale = 1 / np.sqrt(np.maximum(scatter.diagonal(), TINY))
    R = scatter * scale * scale[:, None]
    whitener = inverse_factor(R[:n_given, :n_given] + RIDGE * np.eye(n_given))
    if whitener is None or not n:
        return features.delayed[:0]
    explained = whitener.dot(R[:n_given, n_given:])
    R = R[n_given:, n_given:] - explained.T.dot(explained)

    chosen: list[int] = []
    while len(chosen) < MOST_LAGS_PER_INPUT * features.layout.n_inputs:
        variances = np.maximum(R.diagonal(), ROUNDING)
        shares = np.square(R[:n, n:]).dot(1 / variances[n:]) / variances[:n]
        best = int(shares.argmax())
        if moments.total * shares[best] / len(features.targets) < F_TO_ENTER:
            break
        chosen.append(best)
        R -= np.outer(R[best], R[best] / variances[best])
    return features.delayed[sorted(chosen)]
