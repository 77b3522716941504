"""A MuJoCo car of a tenth the size. Its yaw rate goes with its speed times its steering angle."""

import mujoco
import numpy as np

from great_ros.core.arrays import Array

PERIOD, SUBSTEPS = 0.05, 25
WHEEL_RADIUS = 0.05
# Of the measured speed in m/s, and of the yaw rate in rad/s.
NOISE = (0.01, 0.01)

TYRE = f'<geom size="{WHEEL_RADIUS}" mass="0.15"/>'
FRONT = f"""<body pos="0.16 {{y}} 0">
  <joint name="steer_{{side}}" axis="0 0 1" armature="0.002" damping="0.1" frictionloss="0.02"/>
  <geom size="0.01" mass="0.05" contype="0" conaffinity="0"/>
  <body><joint axis="0 1 0" armature="0.0003" damping="0.0005"/>{TYRE}</body></body>"""
REAR = f"""<body pos="-0.16 {{y}} 0">
  <joint name="drive_{{side}}" axis="0 1 0" armature="0.001" frictionloss="0.01"/>{TYRE}</body>"""
CAR = """
<mujoco>
  <option timestep="0.002" integrator="implicitfast" cone="elliptic"/>
  <worldbody>
    <geom type="plane" size="0 0 1"/>
    <body pos="0 0 0.05"><freejoint/><site name="imu"/>
      <geom type="box" size="0.2 0.08 0.02" mass="{mass}" contype="0" conaffinity="0"/>
      {wheels}</body>
  </worldbody>
  <tendon><fixed name="differential">
    <joint joint="drive_left" coef="0.5"/><joint joint="drive_right" coef="0.5"/>
  </fixed></tendon>
  <actuator>
    <velocity tendon="differential" kv="{motor}" forcerange="-0.4 0.4"/>
    <position joint="steer_left" kp="{servo}"/><position joint="steer_right" kp="{servo}"/>
  </actuator>
  <sensor><velocimeter site="imu"/><gyro site="imu"/></sensor>
</mujoco>"""


def commands(random: np.random.Generator, count: int) -> Array:
    """A driver's speed and steering angle: each eases to a new goal in its own time."""

    def driven(low: float, high: float, longest: int, share_of_zeros: float) -> list[float]:
        values = [0.0] * 10
        while len(values) < count:
            goal = random.uniform(low, high) * (random.random() > share_of_zeros)
            values += [*np.linspace(values[-1], goal, random.integers(3, 15))]
            values += [goal] * random.integers(longest // 8, longest)
        return values[:count]

    return np.column_stack([driven(0.3, 2.2, 120, 0.1), driven(-0.35, 0.35, 40, 0.25)])


def run(random: np.random.Generator, u: Array) -> Array:
    """The measured speed and yaw rate of a car that is drawn at random. It acts one sample late."""
    wheels = [
        axle.format(side=side, y=y)
        for axle in (FRONT, REAR)
        for side, y in (("left", 0.11), ("right", -0.11))
    ]
    mass, motor, servo = random.uniform([2.5, 0.015, 0.8], [4, 0.03, 1.6])
    text = CAR.format(wheels="".join(wheels), mass=mass, motor=motor, servo=servo)
    model = mujoco.MjModel.from_xml_string(text)
    data, y = mujoco.MjData(model), np.zeros_like(u)
    for sample, (speed, steering) in enumerate(u):
        y[sample] = data.sensordata[[0, 5]]
        mujoco.mj_step(model, data, SUBSTEPS)
        data.ctrl[:] = speed / WHEEL_RADIUS, steering, steering
    return y + random.normal(0, NOISE, y.shape)
