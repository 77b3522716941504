"""MuJoCo arms and wheeled bases at work, each drawn at random, with faults to switch on."""

from typing import NamedTuple

import mujoco
import numpy as np

from great_ros.core.arrays import Array

PERIOD, SUBSTEPS = 0.02, 10
# By the cause that the check should give.
FAULTS = ("load", "friction", "strength", "delay")
MORE_FRICTION, LESS_STRENGTH, PAYLOAD_SHARE = 1.5, 0.8, {"arm": 0.1, "base": 0.3}
# In samples.
MORE_DELAY = {"arm": 0.5, "base": 1.0}

WORLD = """
<mujoco>
  <option timestep="0.002" integrator="implicitfast"/>
  <worldbody>{bodies}</worldbody>
  <actuator>{motors}</actuator>
</mujoco>"""
# Without that solimpfriction, a joint creeps where a real one sticks.
JOINT = """<joint name="j{index}" axis="{axis}" armature="{armature}" damping="{damping}"
  frictionloss="{friction}" solimpfriction="0.99 0.99 0.001"/>"""
LINK = """<body pos="{start} 0 0">{joint}
  <geom type="capsule" size="0.03" fromto="0 0 0 {length} 0 0" mass="{mass}" contype="0"
    conaffinity="0"/>{rest}</body>"""
TOOL = '<body name="load" pos="{start} 0 0"><geom size="0.03" mass="0.1" contype="0"/></body>'
WHEEL = '<body pos="0 {y} 0">{joint}<geom size="0.06" mass="0.3"/></body>'
CASTER = '<geom pos="{x} 0 -0.03" size="0.0295" mass="0.1" condim="1" priority="1"/>'
BASE = """<geom type="plane" size="0 0 1"/>
<body name="load" pos="0 0 0.06"><freejoint/>
  <geom type="box" pos="-0.03 0 0" size="0.18 0.12 0.02" mass="{mass}" contype="0" conaffinity="0"/>
  {parts}</body>"""


class Robot(NamedTuple):
    """An arm follows angles, and a base follows its two wheels' speeds."""

    kind: str
    text: str
    joints: int
    # In substeps.
    latency: int
    noise: float


def draw_arm(random: np.random.Generator, joints: int) -> Robot:
    """A turret and then links that lift or swing, each lighter than the one before."""
    lengths = random.uniform(0.6, 1.1, joints) / joints
    chain, motors = TOOL.format(start=lengths[-1]), []
    for index in reversed(range(joints)):
        size = random.uniform(0.7, 1.4) * 0.8**index
        stiffness = size * random.uniform(50, 120)
        joint = JOINT.format(
            index=index,
            axis="0 0 1" if index % 3 == 0 else "0 1 0",
            armature=0.05 * size,
            damping=size * random.uniform(0.3, 1),
            friction=size * random.uniform(0.3, 0.7),
        )
        start = lengths[index - 1] if index else 0
        mass = 3.5 * size / joints
        chain = LINK.format(start=start, joint=joint, length=lengths[index], mass=mass, rest=chain)
        damping = stiffness * random.uniform(0.04, 0.08)
        motors.insert(0, f'<position joint="j{index}" kp="{stiffness}" kv="{damping}"/>')
    text = WORLD.format(bodies=chain, motors="".join(motors))
    return Robot("arm", text, joints, int(random.integers(5, 20)), random.uniform(1e-4, 3e-4))


def draw_base(random: np.random.Generator) -> Robot:
    """A differential drive with two casters, and a proportional speed loop on each wheel."""
    mass = random.uniform(5, 15)
    parts, motors = [CASTER.format(x=x) for x in (-0.16, 0.16)], []
    for index, y in enumerate((0.16, -0.16)):
        friction = mass * random.uniform(0.004, 0.008)
        joint = JOINT.format(
            index=index, axis="0 1 0", armature=0.002, damping=0.001 * mass, friction=friction
        )
        parts.append(WHEEL.format(y=y, joint=joint))
        motors.append(f'<velocity joint="j{index}" kv="{mass * random.uniform(0.012, 0.02)}"/>')
    bodies = BASE.format(mass=mass, parts="".join(parts))
    text = WORLD.format(bodies=bodies, motors="".join(motors))
    return Robot("base", text, 2, int(random.integers(10, 30)), random.uniform(0.02, 0.06))


def commands(robot: Robot, random: np.random.Generator, count: int, repeats: bool) -> Array:
    """Eased moves from goal to goal, with pauses. A repeated job varies a little each time."""

    def step() -> tuple[Array, int, int]:
        if robot.kind == "arm":
            return random.uniform(-0.9, 0.9, robot.joints), *random.integers([35, 5], [70, 30])
        forward, turn = random.uniform(-1, 1, 2) * [8, 3] * (random.random() > 0.15)
        return forward + np.array([-turn, turn]), *random.integers([20, 20], [40, 70])

    job = [step() for _ in range(random.integers(5, 9))]
    rows, index = [np.zeros(robot.joints)] * 25, 0
    while len(rows) < count:
        goal, moving, pause = job[index % len(job)] if repeats else step()
        goal, start = goal * random.normal(1, 0.015, robot.joints), rows[-1]
        eased = (1 - np.cos(np.linspace(0, np.pi, moving))) / 2
        rows += [*(start + np.outer(eased, goal - start)), *[goal] * (pause + random.integers(5))]
        index += 1
    return np.array(rows[:count])


def run(
    robot: Robot,
    u: Array,
    random: np.random.Generator,
    fault: str = "",
    joint: int = 0,
    at: int = 0,
) -> Array:
    """The measured outputs, with the fault in that joint from the sample `at` on."""
    model = mujoco.MjModel.from_xml_string(robot.text)
    data, y = mujoco.MjData(model), np.zeros_like(u)
    measured = (data.qpos if robot.kind == "arm" else data.qvel)[-robot.joints :]
    latency = np.full(robot.joints, robot.latency)
    if fault == "delay":
        latency = np.tile(latency, (len(u) * SUBSTEPS, 1))
        latency[at * SUBSTEPS :, joint] += round(MORE_DELAY[robot.kind] * SUBSTEPS)
    sent_at = np.maximum(np.arange(len(u) * SUBSTEPS)[:, None] - latency, 0) // SUBSTEPS
    applied = np.take_along_axis(u, sent_at, axis=0).reshape(len(u), SUBSTEPS, -1)
    for sample, controls in enumerate(applied):
        if sample == at:
            _damage(model, robot, fault, joint)
        y[sample] = measured
        for control in controls:
            data.ctrl[:] = control
            mujoco.mj_step(model, data)
    return y + random.normal(0, robot.noise, y.shape)


def _damage(model: mujoco.MjModel, robot: Robot, fault: str, joint: int) -> None:
    if fault == "load":
        model.body("load").mass += PAYLOAD_SHARE[robot.kind] * model.body_mass.sum()
    elif fault == "friction":
        model.dof_frictionloss[joint - robot.joints] *= MORE_FRICTION
    elif fault == "strength":
        model.actuator_gainprm[joint] *= LESS_STRENGTH
        model.actuator_biasprm[joint] *= LESS_STRENGTH
