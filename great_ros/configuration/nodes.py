"""The nodes' own parameters. No ROS is needed here, so YAML files can be checked anywhere."""

from dataclasses import dataclass

from great_ros.declaration import Declared, setting
from great_ros.plants.airplane import NOISE, STEPS


@dataclass(frozen=True, kw_only=True)
class NodeSettings(Declared):
    reliability: str = setting(
        "best_effort",
        "QoS of the signals and the plan. Best effort connects to any publisher.",
        choices=("best_effort", "reliable"),
    )
    queue_depth: int = setting(
        1000,
        "Messages that may wait per topic. Under overload the oldest go, so it bounds the delay.",
        low=10,
        high=100_000,
    )
    basis_rate: float = setting(
        10.0,
        "Most messages per second on the basis, normalization, directions and radius topics.",
        low=0.001,
        high=1e6,
    )
    publish_diagnostics: bool = setting(True, "Publish the status on /diagnostics too.")
    state_file: str = setting(
        "", "File to load at start, and to save to periodically and at shutdown."
    )
    model_file: str = setting(
        "", "File to write the model to at shutdown, when its figures are logged too."
    )
    reference_file: str = setting(
        "", "State file of the healthy robot, to compare the outputs with. It is only read."
    )
    save_period: float = setting(
        60.0, "Seconds between saves. 0 saves only on request and at shutdown.", high=1e6
    )


@dataclass(frozen=True, kw_only=True)
class AirplaneSettings(Declared):
    seed: int = setting(0, "Seed of the random input and noise.", high=2**31)
    noise: float = setting(NOISE, "Standard deviation of the measurement noise.", high=1e6)
    steps: int = setting(
        STEPS,
        "Samples from Mach 0.9 to 1.5, after which the node ends. 0 takes 1000 and then flies on.",
        high=2**31,
    )
    speed_up: float = setting(
        1.0, "Times faster than real time. Stamps stay 0.05 s apart.", low=0.01, high=1000
    )
    error_step: int = setting(
        -1, "Sample that gets a measurement error. -1 for none.", low=-1, high=2**31
    )
    error_size: float = setting(100.0, "What that error adds to each output.", high=1e300)
    fault_step: int = setting(
        -1, "Sample from which the elevator has half its effect. -1 for never.", low=-1, high=2**31
    )
    input_source: str = setting(
        "random", "Its own random input, or the last one on ~/command.", choices=("random", "topic")
    )
    wait_for_subscribers: int = setting(
        0, "Subscribers that ~/input and ~/output each need before take-off.", high=100
    )
