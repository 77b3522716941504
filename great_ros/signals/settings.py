"""Which signals to use, and how to sample them."""

from dataclasses import dataclass

from great_ros.declaration import Declared, setting
from great_ros.errors import UsageError

SECOND = 1_000_000_000


@dataclass(frozen=True, kw_only=True)
class SignalSettings(Declared):
    inputs: tuple[str, ...] = setting((), "The commands, as signals. Required.")
    outputs: tuple[str, ...] = setting((), "The measurements to predict, as signals. Required.")
    engaged: str = setting(
        "", "A signal that says when the commands act. Nothing is learned while it is 0 or false."
    )
    sample_period: float = setting(
        0.0, "Seconds between samples. 0 derives it from the slowest output's rate.", high=1e6
    )
    time_source: str = setting(
        "auto",
        "What gives a message its time: its arrival (`receive`), its stamp (`header`), or the "
        "steadier of the two (`auto`).",
        choices=("auto", "receive", "header"),
    )
    input_timeout: float = setting(
        0.0, "Seconds after which a command counts as zero. With 0 it never expires.", high=1e6
    )
    max_gap: float = setting(
        0.0,
        "Seconds without an output that count as a gap. With 0, a gap is more than a lost "
        "message or two.",
        high=1e6,
    )
    # The model's setting of this name. The samples then go on while some signals stay away.
    independent: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if 0 < self.sample_period < 1e-6:
            raise UsageError(f"sample_period must be at least 1e-06, not {self.sample_period}")
        signals = self.inputs + self.outputs
        for signal in signals:
            if signals.count(signal) > 1:
                raise UsageError(f"the signal '{signal}' is named twice in inputs and outputs")

    def require_signals(self) -> None:
        for name in ("inputs", "outputs"):
            if not getattr(self, name):
                raise UsageError(
                    f"{name} is empty; name a signal such as /odom.twist.twist.linear.x"
                )
