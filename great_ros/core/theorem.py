"""The paper's guarantees: Lemmas 2 and 3, Assumption 4 and Theorem 1."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from great_ros.core.arrays import Array
from great_ros.core.settings import Settings
from great_ros.errors import UsageError


def window_noise(norms: Array, ages: Array, noise_bound: float, drift_bound: float) -> float:
    """Lemma 2's δ, equation (5), for samples of these norms and ages, consecutive or not."""
    noise = noise_bound * math.sqrt(len(norms)) * (drift_bound * float(ages.max()) + 1)
    return drift_bound * float(np.linalg.norm(norms * ages)) + noise


def worst_window_noise(
    window: int, signal_max: float, noise_bound: float, drift_bound: float
) -> float:
    """A δ without the data, from ‖W D‖_F ≤ (σ̄ + δ) ‖D‖_F."""
    ages = np.arange(window, dtype=float)
    growth = drift_bound * float(np.linalg.norm(ages))
    if not growth < 1:
        raise UsageError(f"a drift_bound of {drift_bound:g} over {window} samples bounds nothing")
    return window_noise(np.full(window, signal_max), ages, noise_bound, drift_bound) / (1 - growth)


@dataclass(frozen=True)
class Theorem:
    """Theorem 1 for given constants. `delta` bounds the window's noise at all times."""

    signal_min: float
    signal_max: float
    delta: float
    drift_bound: float
    tube_radius: float
    iterations: int
    step_size: float = 0.0

    def __post_init__(self) -> None:
        if not 1e-30 <= self.signal_min <= self.signal_max <= 1e30:
            raise UsageError(
                f"need 1e-30 <= signal_min <= signal_max <= 1e30, not {self.signal_min} and "
                f"{self.signal_max}"
            )
        if not 0 <= self.delta <= 1e60:
            raise UsageError(f"delta must be from 0 to 1e60, not {self.delta}")

    @classmethod
    def from_settings(cls, settings: Settings, delta: float) -> "Theorem":
        constants = (
            settings.drift_bound,
            settings.tube_radius,
            settings.iterations,
            settings.step_size,
        )
        return cls(settings.signal_min, settings.signal_max, delta, *constants)

    def with_step(self, step_size: float) -> "Theorem":
        return replace(self, step_size=step_size)

    @property
    def fastest_step(self) -> float:
        """α_cvg. Steps of twice this or more have no guarantee."""
        return self.signal_min**2 / (4 * self.signal_max**4)

    @property
    def tightest_step(self) -> float:
        """α_ub, which minimizes the ultimate bound."""
        if self.drift_bound > self.tube_radius:
            return self.fastest_step
        top = math.log(self.fastest_step)
        best = minimize_scalar(
            lambda exponent: self.with_step(math.exp(exponent)).ultimate_bound,
            bounds=(top - 15, top),
            method="bounded",
        )
        return math.exp(best.x)

    @property
    def decay(self) -> float:
        """Lemma 3's ρ."""
        return self.step_size * self.signal_min**2 - 2 * self.step_size**2 * self.signal_max**4

    @property
    def bias(self) -> float:
        """Lemma 3's γ, equation (9), at the tube's radius."""
        step, radius, signal, delta = self.step_size, self.tube_radius, self.signal_max, self.delta
        return (
            8 * step * radius * signal * (1 + 4 * step * signal**2) * delta
            + (4 * step * radius + 16 * step**2 * signal**2 * (radius + 2)) * delta**2
            + 32 * step**2 * signal * delta**3
            + 8 * step**2 * delta**4
        )

    @property
    def allowed_bias(self) -> float:
        """The right-hand side of Assumption 4, equation (10)."""
        return self._gain * (self.tube_radius**2 - self._drift / self._progress(1))

    @property
    def violation(self) -> str | None:
        """The condition that fails, with its margin; None if the theorem applies."""
        if self.decay <= 0:
            limit = 2 * self.fastest_step
            return f"step_size {self.step_size:.3g} is not between 0 and {limit:.3g}"
        if self.drift_bound > self.tube_radius:
            return f"drift_bound {self.drift_bound:.3g} exceeds tube_radius {self.tube_radius:.3g}"
        if self.allowed_bias <= 0:
            ratio = self._drift / self._progress(1) / self.tube_radius**2
            return f"signal-to-noise too low: the drift is {ratio:.3g} times what the steps undo"
        if self.bias > self.allowed_bias:
            ratio = self.bias / self.allowed_bias
            return f"signal-to-noise too low: Assumption 4 fails by a factor of {ratio:.3g}"
        return None

    def tube(self, initial_distance: float, elapsed: int) -> float:
        """Equation (12): the bound on the distance, that many samples after the start."""
        progress = self._progress(elapsed)
        return math.sqrt((1 - progress) * initial_distance**2 + progress * self.ultimate_bound**2)

    @property
    def ultimate_bound(self) -> float:
        """Equation (13): where the tube ends up."""
        progress = self._progress(1)
        return math.sqrt(self.bias / self._gain + (1 - progress) / progress * self._drift)

    @property
    def _gain(self) -> float:
        """1 - ρ̃, from equation (11)."""
        return 4 * (1 - self.tube_radius**2) * self.decay

    @property
    def _drift(self) -> float:
        return (2 * self.tube_radius - self.drift_bound) * self.drift_bound

    def _progress(self, samples: int) -> float:
        """1 - ρ̃^(K samples), accurate for tiny steps."""
        return -math.expm1(self.iterations * samples * math.log1p(-self._gain))
