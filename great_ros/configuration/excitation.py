"""The excitation node's parameters."""

import math
from dataclasses import dataclass

from great_ros.declaration import Declared, setting
from great_ros.errors import UsageError

MOST_COMMANDS = 1_000_000
HUGE = 1e30
ONE_VALUE_PER_SIGNAL = {
    "inputs": ("amplitudes", "rest_values", "rest_from", "rate_limits"),
    "outputs": ("output_limits", "output_bands"),
}


@dataclass(frozen=True, kw_only=True)
class ExcitationSettings(Declared):
    inputs: tuple[str, ...] = setting((), "The fields to command, as for the identifier. Required.")
    amplitudes: tuple[float, ...] = setting(
        (), "Per input, how far it may go from its rest value. Required.", numbers=True, high=HUGE
    )
    rest_values: tuple[float, ...] = setting(
        (),
        "Per input, the value to move about and to end with. An input needs this or rest_from, "
        "unless its type makes it a speed or an effort, which rests at 0.",
        numbers=True,
        low=-HUGE,
        high=HUGE,
    )
    rest_from: tuple[str, ...] = setting(
        (),
        "Per input, a signal whose value at the start of a run is the rest value, such as "
        '/joint_states.position[elbow]. "" keeps that input\'s entry in rest_values.',
    )
    rate_limits: tuple[float, ...] = setting(
        (),
        "Per input, its largest change per second. A position and an input with rest_from need "
        "one. The others have none if this is left out, or where it is .inf.",
        numbers=True,
        low=1e-12,
    )
    duration: float = setting(
        30.0, "Seconds that a run lasts, with its fades.", low=0.1, high=86_400
    )
    waveform: str = setting(
        "steps",
        "Random steps, a binary sequence, a logarithmic sweep or a multisine.",
        choices=("steps", "binary", "sweep", "multisine"),
    )
    time_scale: float = setting(
        0.5,
        "Seconds that a step lasts on average; about the robot's response time. Sines have periods "
        "from 0.4 to 20 times this.",
        low=1e-3,
        high=1e4,
    )
    fade: float = setting(
        1.0, "Seconds to fade in, and out; a quarter of the run at most.", high=1e4
    )
    command_rate: float = setting(20.0, "Commands per second.", low=1, high=1000)
    seed: int = setting(0, "Seed of the waveform.", high=2**31)
    outputs: tuple[str, ...] = setting(
        (), "Signals to watch: each must keep coming, and be finite. Required."
    )
    output_limits: tuple[float, ...] = setting(
        (),
        "Per output, how far it may go from zero before the run is aborted; no limit if left out, "
        "or where it is .inf.",
        numbers=True,
    )
    output_bands: tuple[float, ...] = setting(
        (),
        "Per output, how far it may go from its value at the start of a run before the run is "
        "aborted; no band if left out, or where it is .inf.",
        numbers=True,
    )
    dead_man: str = setting(
        "", "A signal that must keep coming and stay above 0, such as /joy.buttons[4]."
    )
    watch_timeout: float = setting(
        0.5,
        "Seconds of silence from an output or the dead man that abort the run.",
        low=0.01,
        high=60,
    )
    allow_other_publishers: bool = setting(
        False, "Run even if another node publishes on an input's topic."
    )
    allow_shared_outputs: bool = setting(
        False,
        "Run even if a watched topic has several publishers, as when an arm and its gripper share "
        "/joint_states.",
    )
    zero_stamps: bool = setting(
        False,
        "Send headers with a zero stamp, which a controller replaces with its own time. Use it "
        "where the robot's clock may differ from this computer's.",
    )
    exit_when_done: bool = setting(False, "End the process after one run, however that ended.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.inputs:
            raise UsageError("inputs is empty; name a field such as /cmd_vel.linear.x")
        if not self.amplitudes:
            raise UsageError("amplitudes has no default; give one for each input, in its own unit")
        for signals, names in ONE_VALUE_PER_SIGNAL.items():
            for name in names:
                given, needed = len(getattr(self, name)), len(getattr(self, signals))
                if given not in (0, needed):
                    raise UsageError(f"{name} has {given} values for {needed} {signals}")
        if not self.outputs or not all(self.outputs):
            raise UsageError(
                "outputs is empty, or has an empty entry; a run must watch the robot, so name a "
                "signal such as /odom.twist.twist.linear.x"
            )
        if math.ceil(self.duration * self.command_rate) > MOST_COMMANDS:
            raise UsageError(
                f"duration x command_rate exceeds the limit of {MOST_COMMANDS} commands"
            )
