"""How often an input can change, as its changes show. Times are in samples, and 0 is no beat.

A table may have a row for every sample, and yet a new command only in every tenth.
"""

import numpy as np
from scipy.signal import find_peaks

from great_ros.core.arrays import Array, Indices

# Fewer changes show no beat.
FEWEST_CHANGES = 10
# This share of the pauses must be on the beat, to within the second share of it or one sample.
ON_BEAT, SLACK = 0.8, 0.3
# A smooth signal's values have this correlation with the ones before, beyond what chance gives.
RELATED = 0.2
# Beats are tried so finely that the longest pause gains this share of one from each to the next.
FINENESS = 1 / 16
# A pause of so many usual ones is a rest, and says nothing of the beat.
LONGEST = 20


def beat_of_flow(times: Array, values: Array) -> float:
    """Of an input that flows: it has a new value on nearly every beat, and one like the last."""
    if len(times) < FEWEST_CHANGES:
        return 0.0
    pauses = np.diff(times)
    beat = float(np.median(pauses))
    on_beat = np.abs(pauses - beat) <= max(SLACK * beat, 1)
    correlation = 1 - np.diff(values).var() / (2 * values.var())
    return beat if on_beat.mean() >= ON_BEAT and correlation > RELATED + len(times) ** -0.5 else 0.0


def beat_of_steps(rows: Indices) -> float:
    """The longest time of which nearly all pauses between these rows are whole multiples."""
    if len(rows) < FEWEST_CHANGES:
        return 0.0
    pauses = np.diff(rows)
    counts = np.bincount(pauses[pauses < LONGEST * np.median(pauses)])
    size = round(len(counts) / FINENESS)
    # The mean of cos(2π pause / beat), from the longest beat on.
    coherence = np.fft.rfft(counts, size).real / counts.sum()
    beats = size / find_peaks(np.append(coherence, 0), height=ON_BEAT)[0]
    # Beside a far longer beat, any pause would pass for none.
    return float(beats[beats * (1 - SLACK) < np.quantile(pauses, 1 - ON_BEAT)].max(initial=0))
