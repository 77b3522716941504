"""Identifies a MuJoCo joint from one run, and builds a twin of it from the figures alone.

The twin then gets the torques or the goals of another run. Times are in seconds.
"""

import argparse
from collections.abc import Callable
from typing import NamedTuple

import mujoco
import numpy as np

from benchmarks.common import parallel, print_table
from great_ros.core.arrays import Array
from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model

PERIOD, SUBSTEPS, SAMPLES = 0.01, 10, 3000
ENCODER, GRAVITY = 2 * np.pi / 2**14, 9.81
# Each value of the twin must be within this share of the truth, and its fit above the second.
CLOSE, GOOD_FIT = 0.1, 0.9
FIGURES = ("ks", "kv", "ka", "kg", "angle")
# With a positive angle, the link rises. MuJoCo's friction lets a joint creep unless it is so firm.
MODEL = """
<mujoco>
  <option timestep="{timestep}" integrator="implicitfast"/>
  <worldbody><body>
    <joint axis="0 -1 0" armature="{armature}" damping="{damping}" frictionloss="{friction}"
           solimpfriction="0.99 0.99 0.001"/>
    {link}
  </body></worldbody>
</mujoco>"""
ROD = '<geom type="capsule" size="0.02" fromto="0 0 0 {x} 0 {z}" mass="{mass}"/>'
POINT = '<inertial pos="{x} 0 {z}" mass="{mass}" diaginertia="1e-9 1e-9 1e-9"/>'

# From a sample's number and its measured angle to the torque.
Controller = Callable[[int, float], float]


class Joint(NamedTuple):
    model: mujoco.MjModel
    dead_time: float

    @classmethod
    def of(cls, link: str, dead_time: float, **joint: float) -> "Joint":
        text = MODEL.format(timestep=PERIOD / SUBSTEPS, link=link, **joint)
        return cls(mujoco.MjModel.from_xml_string(text), dead_time)

    def values(self) -> dict[str, float]:
        """As MuJoCo itself has worked them out."""
        model, (x, _, z) = self.model, self.model.body_ipos[1]
        weight = model.body_mass[1] * GRAVITY * np.hypot(x, z)
        joint = model.dof_frictionloss[0], model.dof_damping[0], model.dof_M0[0]
        found = dict(zip(FIGURES, [*joint, weight, np.arctan2(z, x)], strict=True))
        return found | {"dead_time": self.dead_time}

    def run(self, controller: Controller, start: float) -> tuple[Array, Array]:
        """The torques and the measured angles."""
        data, late = mujoco.MjData(self.model), round(self.dead_time / PERIOD * SUBSTEPS)
        data.qpos[0], (torques, angles) = start, np.zeros((2, SAMPLES))
        for sample in range(SAMPLES):
            angles[sample] = round(data.qpos[0] / ENCODER) * ENCODER
            torques[sample] = controller(sample, angles[sample])
            for step in range(SUBSTEPS * sample, SUBSTEPS * (sample + 1)):
                data.qfrc_applied[0] = torques[(step - late) // SUBSTEPS] if step >= late else 0
                mujoco.mj_step(self.model, data)
        return torques, angles


def draw_joint(random: np.random.Generator) -> Joint:
    """A rod on a geared motor, whose encoder has its zero anywhere."""
    length, mass = random.uniform(0.2, 0.6), random.uniform(0.5, 3)
    x, z = length * np.cos(angle := random.uniform(-np.pi, np.pi)), length * np.sin(angle)
    own, weight = mass * length**2 / 3, mass * GRAVITY * length / 2
    armature = own * random.uniform(0.2, 3)
    return Joint.of(
        ROD.format(x=x, z=z, mass=mass),
        dead_time=random.integers(10, 40) / 1000,
        armature=armature,
        damping=(own + armature) / np.exp(random.uniform(np.log(0.1), np.log(1))),
        friction=weight * random.uniform(0.03, 0.15),
    )


def twin_of(figures: dict[str, float]) -> Joint:
    """A point mass has the weight, and the armature has the rest of the inertia."""
    reach = 0.01
    mass = figures["kg"] / GRAVITY / reach
    x, z = reach * np.cos(figures["angle"]), reach * np.sin(figures["angle"])
    return Joint.of(
        POINT.format(x=x, z=z, mass=mass),
        dead_time=figures["dead_time"],
        armature=figures["ka"] - mass * reach**2,
        damping=figures["kv"],
        friction=figures["ks"],
    )


def experiment(seed: list[int], truth: dict[str, float], closed: bool) -> tuple[Controller, float]:
    """Steps of the torque on a hanging link, or a soft PD controller that moves it about level."""
    random = np.random.default_rng(seed)

    def steps(shortest: int, longest: int) -> Array:
        levels = random.uniform(-1, 1, SAMPLES)
        return levels.repeat(random.integers(shortest, longest, SAMPLES))[:SAMPLES]

    pushes = truth["kg"] * steps(10, 80)
    if not closed:
        return lambda sample, _: 0.6 * pushes[sample], -np.pi / 2 - truth["angle"]
    goals = np.convolve(steps(100, 200), np.ones(60) / 60)[:SAMPLES] - truth["angle"]
    stiffness = 2 * truth["kg"]
    damping, before = np.sqrt(stiffness * truth["ka"]), [goals[0]]

    def controller(sample: int, angle: float) -> float:
        speed, before[0] = (angle - before[0]) / PERIOD * (sample > 0), angle
        held = stiffness * (goals[sample] - angle) - damping * speed + 0.7 * truth["kg"]
        return held + 0.2 * pushes[sample]

    return controller, goals[0]


def trial(case: tuple[int, bool]) -> dict[str, float] | None:
    """The twin's fit and its values' errors, or None if the joint got no figures."""
    seed, closed = case
    joint = draw_joint(np.random.default_rng(seed))
    truth = joint.values()
    torques, angles = joint.run(*experiment([seed, 1], truth, closed))
    model = fit_model(Dataset.whole(torques[:, None], angles[:, None]))
    response = model.response(0, 0).in_seconds(PERIOD)
    if "angle" not in (response.feedforward or {}):
        return None
    figures = {name: response.feedforward[name].value for name in FIGURES}
    twin = twin_of(figures | {"dead_time": response.dead_time.value})
    measured, simulated = (
        each.run(*experiment([seed, 2], truth, closed))[1] for each in (joint, twin)
    )
    values = twin.values()
    errors = {name: abs(values[name] / truth[name] - 1) for name in truth}
    errors["angle"] = abs(np.angle(np.exp(1j * (values["angle"] - truth["angle"]))))
    fit = 1 - np.linalg.norm(simulated - measured) / np.linalg.norm(measured - measured.mean())
    return errors | {"fit": fit}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--joints", type=int, default=20)
    seeds, rows = range(parser.parse_args().joints), []
    names = (*FIGURES, "dead_time")
    for name, closed in (("open", False), ("closed", True)):
        trials = [*filter(None, parallel(trial, [(seed, closed) for seed in seeds], name))]
        passed = sum(t["fit"] >= GOOD_FIT and max(map(t.get, names)) <= CLOSE for t in trials)
        worst = (f"{max(each[key] for each in trials):.1%}" for key in names)
        least = min(each["fit"] for each in trials)
        rows.append([name, f"{len(trials)} of {len(seeds)}", passed, f"{least:.1%}", *worst])
    print_table(["loop", "with figures", "passed", "least fit", *names], rows)
    print(
        "\nEach value's column has its largest error, and the angle's is in hundredths of a radian."
    )


if __name__ == "__main__":
    main()
