"""The identifier's settings."""

import math
from dataclasses import dataclass, replace
from typing import Any

from great_ros.declaration import Declared, setting
from great_ros.errors import UsageError


@dataclass(frozen=True, kw_only=True)
class Settings(Declared):
    """How the identifier learns and predicts. The defaults need no tuning."""

    past: int = setting(5, "How many past samples a prediction starts from.", low=1, high=200)
    horizon: int = setting(5, "How many samples ahead to predict.", low=1, high=200)
    order: int = setting(0, "The order of the basis. 0 chooses it from the data.", high=500)
    window: int = setting(
        0,
        "How many samples the basis is fitted on; the paper's T. 0 takes 3 times the rows of the "
        "basis and at least 120, or no limit if forgetting is below 1.",
        high=1_000_000,
    )
    forgetting: float = setting(
        1.0,
        "The paper's forgetting factor: older samples shrink by it at each step.",
        low=0.5,
        high=1,
    )
    iterations: int = setting(1, "Descent steps per sample, the paper's K.", low=1, high=100)
    step_size: float = setting(
        0.0, "Constant step along the plain gradient, the paper's alpha. 0 adapts it.", high=1e12
    )
    descent: str = setting(
        "preconditioned",
        "The adaptive step: along the gradient scaled by the data's energy in each direction, or "
        "the paper's line search along the plain gradient.",
        choices=("preconditioned", "line_search"),
    )
    predictor: str = setting(
        "blended",
        "Blend the basis with several regressions, or predict from it alone as the paper does.",
        choices=("blended", "pseudoinverse"),
    )
    independent: bool = setting(
        False,
        "Input i acts on output i alone, as in the joints of an arm or a leg. Each such joint is "
        "learned on its own, and the other settings apply to each.",
    )
    normalize: bool = setting(True, "Centre and scale each signal.")
    reject_outliers: bool = setting(True, "Keep spikes out of the model and the predictions.")
    keep_model: bool = setting(True, "Keep what was learned about inputs that stop moving.")
    detect_changes: bool = setting(True, "Flag an abrupt change of the robot and adapt faster.")
    noise_bound: float = setting(
        math.inf,
        "For the certificate: bound on the norm of the noise in one stacked sample, in the "
        "signals' units; the paper's epsilon.",
    )
    drift_bound: float = setting(
        math.inf,
        "For the certificate: bound on the chordal distance that the true behavior moves per "
        "sample; the paper's c.",
    )
    signal_min: float = setting(
        0.0, "For Theorem 1: lower bound on the signal's d-th singular value in every window."
    )
    signal_max: float = setting(
        math.inf, "For Theorem 1: upper bound on the signal's largest singular value."
    )
    tube_radius: float = setting(0.1, "For Theorem 1: the paper's r_b.", low=1e-9, high=0.999)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.signal_min > self.signal_max:
            raise UsageError(f"signal_min {self.signal_min} exceeds signal_max {self.signal_max}")

    @classmethod
    def paper(cls, **changes: Any) -> "Settings":
        """The paper's airplane set-up, with any changes given."""
        published = cls(
            order=3,
            window=120,
            iterations=2,
            descent="line_search",
            predictor="pseudoinverse",
            normalize=False,
            reject_outliers=False,
            keep_model=False,
            detect_changes=False,
        )
        return replace(published, **changes)
