"""Servos and drives on a job, with faults to switch on."""

import numpy as np
from scipy.signal import lfilter

from great_ros import Identifier


def job(seed, samples, channels=1, repeats=True):
    """Eased moves between poses: round five of them, or to ever new ones."""
    random = np.random.default_rng([seed, 11])
    poses = random.uniform(-1, 1, (5 if repeats else samples // 40 + 2, channels))
    # No move is a small one.
    poses = 0.5 * poses + 0.6 * (-1) ** np.arange(len(poses))[:, None]
    eased = np.append((1 - np.cos(np.linspace(0, np.pi, 40))) / 2, np.ones(7))[:, None]
    moves = [
        poses[k % len(poses)] + (poses[(k + 1) % len(poses)] - poses[k % len(poses)]) * eased
        for k in range(samples // len(eased) + 1)
    ]
    return np.vstack(moves)[:samples]


def servo(u, fault="", at=0, seed=0, noise=3e-4, lag=4):
    """Each output follows its input. The fault strikes the last one from the row `at` on."""
    late = np.vstack([u[:1], u[:1], u[:-2]])
    if fault == "delay":
        late[at:, -1] = late[at - 1 : -1, -1].copy()
    if fault == "load":
        late[at:, -1] -= 0.02
    if fault == "friction":
        late[at:, -1] -= 0.02 * np.tanh(np.gradient(late[:, -1]) / 0.003)[at:]
    if fault == "gain":
        late[at:, -1] *= 0.8
    y = u[0] + lfilter([0, 1 / lag], [1, 1 / lag - 1], late - u[0], axis=0)
    return y + noise * np.random.default_rng([seed, 12]).normal(size=y.shape)


def feed(identifier, u, y):
    """Returns whether any output differed at any time."""
    has_differed = False
    for t, sample in enumerate(zip(u, y, strict=True)):
        identifier.update(*sample)
        if t % 10 == 0:
            has_differed |= any(each.differs for each in identifier.health or [])
    return has_differed


def with_reference(u, y, settings=None):
    identifier = Identifier(u.shape[1], y.shape[1], settings)
    feed(identifier, u, y)
    identifier.set_reference()
    return identifier
