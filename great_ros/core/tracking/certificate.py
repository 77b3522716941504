"""The certified radius. docs/methods/radii.md has the assumptions and the proofs."""

import math

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.results import Certificate
from great_ros.core.theorem import Theorem, window_noise
from great_ros.core.tracking.tracker import Tracker

# Allowance for rounding, relative to the data's norm.
ROUNDING = 1e-13
# From here on, a bound allows a direction at a right angle to the truth.
USEFUL = 1
REFUTED = "stated bounds refuted by the data"


def bound_after_the_fact(basis: Array, data: Array, delta: float) -> float:
    """Bound the distance to any subspace from which the data's columns stray by δ at most."""
    inside = basis.T @ data
    _, values, right = np.linalg.svd(inside, full_matrices=False)
    if len(values) < basis.shape[1] or values[-1] <= 0:
        return math.inf
    return float(delta / values[-1] + np.linalg.norm((data - basis @ inside) @ right.T / values))


class Certifier:
    """Gives the smallest proven bound for a tracker, or says which condition fails."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        settings = self.settings = tracker.settings
        needed = {
            "noise_bound": math.isfinite(settings.noise_bound),
            "drift_bound": math.isfinite(settings.drift_bound),
            "order": settings.order > 0,
        }
        self._missing = [name for name, given in needed.items() if not given]
        self._follows_theorem = settings.signal_min > 0 and not self._missing
        self.tube = math.inf
        self.tube_time = -1
        self.tube_failure = ""
        self.lost_at = -1

    def lose_track(self, now: int) -> None:
        """An unknown time has passed, so the stored samples' ages are unknown."""
        if self.tracker.window.count and self.settings.drift_bound > 0:
            self.lost_at, self.tube = now, math.inf

    def certify(self, now: int) -> Certificate:
        if self._missing:
            return Certificate(None, f"not configured: set {', '.join(self._missing)}")
        if not self.tracker.started:
            return Certificate(None, "warming up")
        if self._spans_unknown_gap():
            return Certificate(None, "the window holds samples from before a gap of unknown length")
        data, delta = self._evidence(now)
        dimension = self.tracker.basis.shape[1]
        least = float(np.linalg.norm(np.linalg.svd(data, compute_uv=False)[dimension:]))
        if least > delta:
            return Certificate(
                None, f"{REFUTED}: they allow δ = {delta:.3g}, the data need {least:.3g}"
            )
        if self.tube_failure.startswith(REFUTED):
            return Certificate(None, self.tube_failure)
        bound = bound_after_the_fact(self.tracker.basis, data, delta)
        aside = f"; Theorem 1: {self.tube_failure}" if self.tube_failure else ""
        if self.tube_time == now and self.tube < min(bound, USEFUL):
            return Certificate(self.tube, "proven by Theorem 1")
        if bound < USEFUL:
            return Certificate(bound, f"proven after the fact{aside}")
        weakest = np.linalg.svd(self.tracker.basis.T @ data, compute_uv=False)[-1]
        if delta >= USEFUL * weakest:
            reason = f"signal-to-noise too low: δ = {delta:.3g}, weakest signal {weakest:.3g}"
        else:
            reason = f"bound too large to say anything: {bound:.3g} is not below {USEFUL}"
        return Certificate(None, reason + aside)

    def follow(self, now: int) -> None:
        """Carry Theorem 1's tube over the descent that has just been made."""
        if not (self._follows_theorem and self.tracker.started):
            return
        previous = self.tube if self.tube_time == now - 1 else math.inf
        self.tube, self.tube_time = math.inf, now
        if self.tracker.window.times.max() != now:
            # A window at rest took no sample, so no descent was made.
            return
        self.tube_failure = self._outside_the_theorem()
        if self.tube_failure:
            return
        settings = self.settings
        data, delta = self._evidence(now)
        values = np.linalg.svd(data, compute_uv=False)
        weakest, strongest = values[self.tracker.basis.shape[1] - 1], values[0]
        if weakest < settings.signal_min or strongest > math.hypot(settings.signal_max, delta):
            self.tube_failure = f"{REFUTED}: the signal runs from {weakest:.4g} to {strongest:.4g}"
            return
        theorem = Theorem.from_settings(settings, delta)
        self.tube_failure = theorem.violation or ""
        if not self.tube_failure and previous + settings.drift_bound <= settings.tube_radius:
            self.tube = theorem.tube(previous, 1)
        else:
            # The theorem needs a start inside the tube, and this bound can prove one.
            self.tube = bound_after_the_fact(self.tracker.basis, data, delta)

    def _outside_the_theorem(self) -> str:
        settings, window = self.settings, self.tracker.window
        if not settings.step_size or not math.isfinite(settings.signal_max):
            return "not configured: set step_size and signal_max"
        if settings.normalize or settings.forgetting < 1:
            # The prior comes with normalize, and changes the cost that the theorem speaks of.
            return "it does not cover normalize or forgetting"
        if (window.weights != 1).any() or self._spans_unknown_gap():
            return "the window is not full of samples of equal weight and known age"
        return ""

    def _spans_unknown_gap(self) -> bool:
        window = self.tracker.window
        return bool(window.times[: window.count].min() <= self.lost_at)

    def _evidence(self, now: int) -> tuple[Array, float]:
        """The window's samples as unweighted columns in the basis's coordinates, and their δ.

        The prior is no part of this: it is an assumption, and proves nothing about the plant.
        """
        window, scale = self.tracker.window, self.tracker.scale
        samples = window.samples[: window.count]
        norms = np.linalg.norm(samples, axis=1)
        ages = (now - window.times[: window.count]).astype(float)
        delta = window_noise(norms, ages, self.settings.noise_bound, self.settings.drift_bound)
        delta += ROUNDING * float(np.linalg.norm(norms))
        if window.centred:
            samples = samples - samples.mean(axis=0)
        return (samples / scale).T, delta / float(scale.min())
