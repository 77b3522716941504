"""An aircraft from the jsbsim wheel, excited and identified while it speeds up.

Our frequency and damping of the pitch rate stand beside those of JSBSim's own linearization.
"""

from typing import Any

import jsbsim
import numpy as np

from benchmarks.common import print_table
from great_ros import Identifier
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.core.arrays import Array
from great_ros.excitation.waveforms import commands

# Its files declare no socket, as those of some others do.
AIRCRAFT, ALTITUDE, FIRST_SPEED = "A4", 15_000, 220
PERIOD, SUBSTEPS, DURATION, EVERY = 0.1, 12, 180, 450
NOISE = 2e-4


def trimmed(knots: float, feet: float) -> jsbsim.FGFDMExec:
    jsbsim.FGJSBBase().debug_lvl = 0
    flight = jsbsim.FGFDMExec(None)
    flight.load_model(AIRCRAFT)
    flight.set_dt(PERIOD / SUBSTEPS)
    flight["ic/vc-kts"], flight["ic/h-sl-ft"], flight["gear/gear-cmd-norm"] = knots, feet, 0
    flight["gear/gear-pos-norm"] = 0
    flight.run_ic()
    flight["propulsion/set-running"] = -1
    flight.run()
    flight["simulation/do_simple_trim"] = 1
    return flight


def short_period(knots: float, feet: float) -> tuple[float, float]:
    """In hertz, and the damping: of the quickest pair of poles in the plane of symmetry."""
    linear = jsbsim.FGLinearization(trimmed(knots, feet))
    states = [linear.x_names.index(name) for name in ("Vt", "Alpha", "Theta", "Q")]
    pole = max(np.linalg.eigvals(np.array(linear.system_matrix)[np.ix_(states, states)]), key=abs)
    return abs(pole) / (2 * np.pi), -pole.real / abs(pole)


def excitation() -> Array:
    settings = ExcitationSettings(
        inputs=("elevator",),
        outputs=("pitch_rate",),
        amplitudes=(0.03,),
        duration=DURATION,
        command_rate=1 / PERIOD,
        time_scale=0.5,
    )
    return commands(settings, [0])


def identify(seed: int) -> list[list[Any]]:
    """Rows of the time, the speed, our frequency and JSBSim's, and our damping and JSBSim's."""
    flight, identifier = trimmed(FIRST_SPEED, ALTITUDE), Identifier(1, 1)
    random, conditions, rows = np.random.default_rng(seed), [], []
    throttle, level = flight["fcs/throttle-cmd-norm"], 0.0
    for t, (dither,) in enumerate(excitation(), 1):
        # A slow pilot keeps the altitude and the wings level, and opens the throttle.
        climb = flight["velocities/h-dot-fps"] + 0.05 * (flight["position/h-sl-ft"] - ALTITUDE)
        level += 1e-4 * PERIOD * climb
        flight["fcs/elevator-cmd-norm"] = elevator = dither + level + 5e-4 * climb
        flight["fcs/aileron-cmd-norm"] = -0.3 * flight["attitude/phi-rad"]
        flight["fcs/throttle-cmd-norm"] = throttle + (0.9 - throttle) * t * PERIOD / DURATION
        identifier.update([elevator], [flight["velocities/q-rad_sec"] + NOISE * random.normal()])
        conditions.append([flight["velocities/vc-kts"], flight["position/h-sl-ft"]])
        for _ in range(SUBSTEPS):
            flight.run()
        if t % EVERY == 0:
            model = identifier.model()
            found = model.response(0, 0).in_seconds(PERIOD)
            knots, feet = np.mean(conditions[-model.samples :], axis=0)
            frequency, damping = short_period(knots, feet)
            ours = [each.value if each else found.kind for each in (found.frequency, found.damping)]
            rows.append([round(t * PERIOD), round(knots), ours[0], frequency, ours[1], damping])
    return rows


def main() -> None:
    print_table(
        ["time, s", "mean speed, kt", "frequency, Hz", "JSBSim's", "damping", "JSBSim's"],
        identify(0),
    )


if __name__ == "__main__":
    main()
