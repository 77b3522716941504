"""A run's commands, all computed before it starts."""

import math

import numpy as np
from scipy.signal import chirp

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.core.arrays import Array

# The sines' periods, in time scales.
SHORTEST, LONGEST = 0.4, 20.0
LINES_PER_INPUT = 12


def commands(settings: ExcitationSettings, owners: list[int]) -> Array:
    """A row per command and a column per field; `owners` has each field's place in `inputs`.

    They start and end at rest, and keep to the amplitudes and the rate limits.
    """
    rate = settings.command_rate
    times = np.arange(max(math.floor(settings.duration * rate), 2)) / rate
    fade = min(max(settings.fade, 1 / rate), times[-1] / 4)
    envelope = np.minimum(np.minimum(times, times[-1] - times) / fade, 1)
    columns = []
    for index, owner in enumerate(owners):
        shape = _shape(settings, times, index, len(owners)).clip(-1, 1)
        moves = settings.amplitudes[owner] * envelope * shape
        if settings.rate_limits:
            moves = _rate_limited(moves, settings.rate_limits[owner] / rate)
        columns.append(moves + (settings.rest_values[owner] if settings.rest_values else 0.0))
    return np.column_stack(columns)


def lead_in(rows: Array, start: Array, largest_steps: Array) -> Array:
    """The rows, but no farther from `start` than the rate limits allow by each one's time."""
    reach = np.outer(np.arange(1, len(rows) + 1), largest_steps)
    return rows.clip(start - reach, start + reach)


def _shape(settings: ExcitationSettings, times: Array, index: int, count: int) -> Array:
    random, scale = np.random.default_rng([settings.seed, index]), settings.time_scale
    if settings.waveform in ("steps", "binary"):
        lengths = np.rint(random.uniform(0.2, 1.8, len(times)) * scale * settings.command_rate)
        step = np.cumsum(lengths.clip(1)).searchsorted(np.arange(len(times)), "right")
        if settings.waveform == "binary":
            return (-1.0) ** (step + random.integers(2))
        return random.uniform(-1, 1, len(times))[step]
    high = min(1 / (SHORTEST * scale), 0.4 * settings.command_rate)
    low = min(max(1 / (LONGEST * scale), 1 / times[-1]), high / 2)
    if settings.waveform == "sweep":
        # Each input starts elsewhere in the sweep, so that no two share a frequency.
        shifted = (times + times[-1] * index / count) % (times[-1] + times[1])
        return chirp(shifted, low, times[-1], high, "logarithmic", random.uniform(0, 360))
    lines = np.geomspace(low, high, LINES_PER_INPUT * count)[index::count]
    total = sum(np.sin(2 * np.pi * (line * times + random.random())) for line in lines)
    return np.asarray(total / np.abs(total).max())


def _rate_limited(moves: Array, step: float) -> Array:
    """Also keeps near enough to rest to be back there at the end."""
    limited, value = [], 0.0
    for left, wanted in zip(range(len(moves) - 1, -1, -1), moves.tolist(), strict=True):
        wanted = min(max(wanted, -left * step), left * step) if left else 0.0
        value = min(max(wanted, value - step), value + step) if left else 0.0
        limited.append(value)
    return np.array(limited)
