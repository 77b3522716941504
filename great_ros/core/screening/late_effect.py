"""Finds an answer that the predictions miss, as when it comes later than they look back."""

import numpy as np

from great_ros.core.arrays import Array
from great_ros.core.history import History

# So many of the latest rows are searched, for dead times of up to this share of them.
ROWS, LONGEST_SHARE = 2048, 1 / 4
# A correlation is beyond chance at this size, and at so many of its standard errors.
STRONG, STANDARD_ERRORS = 0.4, 7
# The order of the autoregression that whitens each signal.
ORDER = 2


def late_effect(history: History, n_inputs: int) -> int | None:
    """The delay at which some output plainly follows some input, or None.

    This is Box and Jenkins's cross-correlation of whitened signals.
    """
    values = history.values[: history.count][-ROWS:]
    count = len(values) - ORDER
    if count <= STANDARD_ERRORS**2:
        return None
    spectra = np.fft.rfft([_innovations(signal) for signal in values.T], 2 * count)
    products = spectra[:n_inputs, np.newaxis].conj() * spectra[n_inputs:]
    by_delay = np.abs(np.fft.irfft(products)[..., : int(LONGEST_SHARE * count)]).max(axis=(0, 1))
    is_plain = by_delay.max() > max(STRONG, STANDARD_ERRORS / np.sqrt(count))
    return int(by_delay.argmax()) if is_plain else None


def _innovations(signal: Array) -> Array:
    """What the signal's own past leaves of it, with a norm of 1."""
    windows = np.lib.stride_tricks.sliding_window_view(signal - signal.mean(), ORDER + 1)
    past, now = windows[:, :-1], windows[:, -1]
    left = now - past @ np.linalg.lstsq(past, now, rcond=None)[0]
    return left / (np.linalg.norm(left) or 1)
