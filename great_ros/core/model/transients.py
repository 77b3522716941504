"""What each run's unknown start adds to the output.

Every run has the same few transient signals, counted from its own first row, and its own sizes for
them. So they take one array of the data's length, however many runs there are. They are regressed
out run by run, which gives the same result as one regression on all (Frisch, Waugh and Lovell).
"""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.model.noise import Noise
from great_ros.core.model.problem import Problem
from great_ros.core.model.regression import inverses
from great_ros.core.model.transfer import Shape, Start, delayed


def free_responses(shape: Shape, length: int) -> Array:
    """Signals that span what the output may do, with no input, from a run's start on.

    There is one per state. The last is what an input from before the run adds during the dead time.
    """
    if shape.structure.start is not Start.UNKNOWN:
        return np.ones((shape.transients, length))
    delay, numerators, _ = shape.sampled
    pulse = shape.through_poles(np.eye(1, length + delay)[0])
    step = delayed(np.convolve(pulse, numerators[0])[: len(pulse)].cumsum(), delay)
    of_states = [delayed(pulse[:length], age) for age in range(shape.order)]
    return np.array([*of_states, step[delay:] - step[:length]])


def in_each_run(problem: Problem, responses: Array) -> Array:
    """One shape's `free_responses` in each run, as a fit observes them."""
    signals = np.zeros((len(responses), len(problem.output)))
    for run in problem.runs:
        signals[:, run.start : run.stop] = responses[:, : run.stop - run.start]
    return problem.observed(signals)


class Transients:
    """Least squares on these signals under a noise model, with sizes of its own for each run.

    All signals are as `Problem.observed` gives them, and a `white` one is also `Noise.weighed`.
    """

    def __init__(self, problem: Problem, signals: Array, noise: Noise) -> None:
        self._spans = problem.observed_spans
        self._signals, self._white = signals, noise.weighed(signals)
        self._inverses = inverses(self._products(self._white))

    def sizes(self, white: Array) -> Array:
        """Those that match each signal best: by run, signal and transient."""
        return self._products(white) @ self._inverses

    def remove(self, white: Array, sizes: Array | None = None) -> Array:
        """Take from these white signals, in place, all that transients could mimic."""
        sizes = self.sizes(white) if sizes is None else sizes
        for span, own in zip(self._spans, sizes, strict=True):
            white[:, span] -= own @ self._white[:, span]
        return white

    def with_sizes(self, sizes: Array) -> Array:
        """The transients' sum for each of the signals that have these `sizes`."""
        pairs = zip(self._spans, sizes, strict=True)
        return np.hstack([own @ self._signals[:, span] for span, own in pairs])

    def _products(self, white: Array) -> Array:
        return np.array([white[:, span] @ self._white[:, span].T for span in self._spans])
