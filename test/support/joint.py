"""A joint under gravity, simulated apart from the model. Times are in samples."""

import math
from typing import NamedTuple

import numpy as np

from support.flights import steps
from support.nonlinear import limited

COUNT, SUBSTEPS, PERIOD = 900, 20, 0.02


class Joint(NamedTuple):
    ks: float = 0.4
    kv: float = 0.8 / PERIOD
    ka: float = 0.2 / PERIOD**2
    kg: float = 4.9
    angle: float = 0.3

    def run(self, control, start, count=COUNT, floor=-math.inf):
        """The torques, the angles and the velocities. A torque acts one sample late."""
        q, v, late, rows = start, 0.0, 0.0, []
        for time in range(count):
            rows.append((control(time, q, v), q, v))
            for _ in range(SUBSTEPS):
                push = late - self.kg * math.cos(q + self.angle) - self.kv * v
                v += push / self.ka / SUBSTEPS
                braking = self.ks / self.ka / SUBSTEPS
                v -= min(max(v, -braking), braking)
                q, v = (q + v / SUBSTEPS, v) if q + v / SUBSTEPS > floor else (floor, 0.0)
            late = rows[-1][0]
        return np.transpose(rows)

    def swung(self, seed, **more):
        pushes = 0.8 * self.kg * steps(seed, COUNT, 4, 40)[:, 0]
        return self.run(lambda time, *_: pushes[time], -math.pi / 2 - self.angle, **more)

    def steered(self, seed):
        goals = limited(1.2 * steps(seed, COUNT, 40, 70)[:, 0], 0.04)
        extra = self.kg * (0.7 + 0.3 * steps(seed + 1, COUNT, 4, 40)[:, 0])
        return self.run(lambda t, q, v: 15 * (goals[t] - q) - v / PERIOD + extra[t], goals[0])
