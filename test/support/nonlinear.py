"""What real robots do to their commands, written apart from the model's own elements."""

import numpy as np

from great_ros.core.model.dataset import Dataset
from great_ros.core.model.fit import fit_model
from support.flights import white


def fitted(u, y, noise, seed=0):
    u, y = u.reshape(len(u), -1), y.reshape(len(y), -1)
    return fit_model(Dataset.whole(u, y + noise * white(seed + 1, *y.shape)))


def dead_zone(u, edge):
    return np.sign(u) * np.maximum(np.abs(u) - edge, 0)


def limited(u, most):
    result = u.copy()
    for time in range(1, len(u)):
        result[time] = np.clip(u[time], result[time - 1] - most, result[time - 1] + most)
    return result


def braked(u, starting, braking):
    """As a velocity smoother does it, which chooses its limit once per sample."""
    result = u.copy()
    for time in range(1, len(u)):
        last = result[time - 1]
        most = braking if (u[time] - last) * last < 0 else starting
        result[time] = np.clip(u[time], last - most, last + most)
    return result


def with_play(x, width):
    result = x.copy()
    for time in range(1, len(x)):
        result[time] = np.clip(result[time - 1], x[time] - width / 2, x[time] + width / 2)
    return result


def motor(u, ks, kv, ka, kg=0.0, substeps=20):
    """The speed under u = ks sign(v) + kv v + ka dv/dt + kg, from rest. Times are in samples."""
    speed, speeds, share = 0.0, [], -np.expm1(-kv / ka / substeps)
    for push in (u - kg).tolist():
        speeds.append(speed)
        for _ in range(substeps):
            speed += share * (push / kv - speed)
            speed -= min(max(speed, -share * ks / kv), share * ks / kv)
    return np.array(speeds)


def ramps_and_steps(top, step):
    """A ramp and a step each way, with rests between them."""
    ramp, jump = np.linspace(0, top, 300), np.full(100, step)
    return np.concatenate([np.r_[np.zeros(80), move] for move in (ramp, -ramp, jump, -jump, [])])
