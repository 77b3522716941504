"""A state file as the reference for another identifier."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from great_ros.core.identifier import Identifier
from great_ros.core.state.file import StateFile
from great_ros.core.timing import PHASE

# In samples, on average.
SLIGHT_PHASE = 0.01


class ReferenceFile:
    """Its reference is the one that it keeps, or else all that it remembers. It is only read."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._file = StateFile(path)
        stored = self._file.read()
        healthy = self._file.restore(stored, Identifier)
        self.reference = healthy.monitor.reference if healthy.monitor else healthy.remembered()
        # Whether its commands are known to have come between its samples.
        self.has_timings = any(
            np.abs(each[..., PHASE]).sum() > SLIGHT_PHASE * len(each)
            for name, each in stored.entries.items()
            if name.endswith("recording.timings")
        )
        self._header = replace(stored, entries={})

    @property
    def period(self) -> float:
        """In seconds, or 0 if the file has none."""
        return float(self._header.identity.get("sample_period", 0.0))

    def check(self, signals: dict[str, Any]) -> None:
        """Refuse other signals or another period, as `describe_signals` gives them.

        The settings may differ, since the samples are the same under all of them.
        """
        sizes = {"n_inputs": len(signals["inputs"]), "n_outputs": len(signals["outputs"])}
        self._file.check(self._header, signals | sizes)
