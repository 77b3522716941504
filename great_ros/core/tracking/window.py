"""The paper's window W_t = [u_(t-T+1) … u_t], and its scatter C = W_t W_tᵀ.

As in Remark 5, one sample is added to C and one is subtracted, so the cost does not depend on T.
As in Remark 9, older samples may also fade by a forgetting factor γ.
"""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.tracking.kernels import add_outer, add_scaled

# Subtracting this many times what remains leaves too few correct digits.
CANCELLATION = 1e6
MOST_SKIPS = 32


class Window:
    """A ring of weighted samples with their mean and scatter, kept by rank-2 updates.

    An unbounded window never subtracts a sample, and so forgets only by the factor.

    The ring has `length` slots, of which `count` are filled. `added` counts all samples so far.
    Per slot of the ring, `times` is when the sample ended, `serials` how many had been added by
    then, and `tags` has a bit for each input that moved in it. `total` is the sum of the weights,
    which is T for a plain window, and `energy` is the scatter's trace.
    """

    def __init__(
        self,
        rows: int,
        length: int,
        *,
        centred: bool = False,
        forgetting: float = 1.0,
        bounded: bool = True,
    ) -> None:
        self.length, self.centred, self.bounded = length, centred, bounded
        self.decay = forgetting**2
        self.samples = np.zeros((length, rows))
        self.weights = np.zeros(length)
        self.times = np.zeros(length, dtype=np.int64)
        self.serials = np.zeros(length, dtype=np.int64)
        self.tags = np.zeros(length, dtype=np.int64)
        self.mean = np.zeros(rows)
        self.scatter = np.zeros((rows, rows))
        self.total = 0.0
        self.energy = 0.0
        self.added = 0
        self.slot = 0
        self.skips = 0

    @property
    def count(self) -> int:
        return min(self.added, self.length)

    def add(
        self, sample: Array, time: int, weight: float = 1.0, tag: int = 0, keep: int = 0
    ) -> None:
        """Replace the oldest sample, but spare those whose tag shares a bit with `keep`."""
        self.added += 1
        if self.decay < 1:
            self.scatter *= self.decay
            self.total *= self.decay
            self.energy *= self.decay
        self._accumulate(sample, weight)

        start = slot = self.slot
        if keep and self.bounded:
            # Each new sample earns one skip, so spared samples fill half the window at most.
            self.skips = min(self.skips + 1, MOST_SKIPS, self.length // 2)
            while self.skips and self.tags.item(slot) & keep:
                self.skips -= 1
                slot = (slot + 1) % self.length
        removed = 0.0
        if self.bounded and self.added > self.length:
            fading = self.decay ** (self.added - self.serials.item(slot)) if self.decay < 1 else 1.0
            removed = -self._accumulate(self.samples[slot], -self.weights.item(slot) * fading)
        self.samples[slot] = sample
        self.weights[slot] = weight
        self.times[slot] = time
        self.serials[slot] = self.added
        self.tags[slot] = tag
        self.slot = (slot + 1) % self.length
        if self.bounded and (self.slot <= start or removed > CANCELLATION * self.energy):
            self._rebuild()

    def clear(self) -> None:
        self.discount(0)
        self.added = self.slot = self.skips = 0

    def discount(self, factor: float) -> None:
        """Lower the weight of all that is in the window now."""
        self.weights *= factor
        self.scatter *= factor
        self.total *= factor
        self.energy *= factor

    def covariance(self, scale: Array) -> Array:
        """The scatter per sample, with each row divided by its scale."""
        return self.scatter / (self.total * scale) / scale[:, None]

    def current_weights(self) -> Array:
        """The stored samples' weights, with forgetting."""
        return (self.weights * self.decay ** (self.added - self.serials))[: self.count]

    def _accumulate(self, sample: Array, weight: float) -> float:
        """Add a sample, or with a negative weight remove it. Return the change of the trace."""
        before = self.total
        self.total += weight
        if self.centred:
            # Welford's update of the mean, and of the scatter around it.
            share = weight / self.total if self.total > 0 else 0.0
            sample = sample - self.mean
            add_scaled(self.mean, share, sample)
            weight = before * share
        add_outer(self.scatter, weight, sample)
        change = weight * float(sample.dot(sample))
        self.energy += change
        return change

    def _rebuild(self) -> None:
        """Once a lap, drop the rounding errors of samples that have left."""
        weights, samples = self.current_weights(), self.samples[: self.count]
        self.total = float(weights.sum())
        if self.centred:
            # Measured from one of the samples, a constant channel stays exactly constant.
            self.mean = samples[0] + weights.dot(samples - samples[0]) / self.total
            samples = samples - self.mean
        weighted = samples * np.sqrt(weights)[:, None]
        self.scatter = weighted.T.dot(weighted)
        self.energy = float(self.scatter.trace())
