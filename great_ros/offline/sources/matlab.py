"""A MATLAB file, up to version 7, as tables of its vectors."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from great_ros.errors import FileError
from great_ros.offline.sources.columns import ArrayColumns
from great_ros.offline.sources.stream import ReadOptions
from great_ros.offline.sources.table import Table
from great_ros.offline.sources.table_set import TableSet, Topic
from great_ros.offline.sources.time_columns import is_time_name

_OBJECTS = "MATLAB objects such as table and timeseries cannot be read; save their arrays"


def open_matlab(path: Path, options: ReadOptions) -> Table | TableSet:
    """Vectors of one length make a table, and a struct with a time field has its own."""
    from scipy.io import loadmat

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            content = loadmat(file, simplify_cells=True)
    except Exception as error:  # On damage, scipy passes on whatever its decoders raise.
        raise FileError(f"{path} is a damaged MATLAB file: {error}") from error
    if "__function_workspace__" in content:
        options.warn(f"{path}: {_OBJECTS}")

    groups: dict[tuple[str, int], dict[str, np.ndarray]] = {}
    for key, value in content.items():
        if not key.startswith("__"):
            for topic, name, vector in _vectors(value, "", key):
                groups.setdefault((topic, len(vector)), {})[name] = vector
    if not groups:
        raise FileError(f"{path} holds no vector or matrix of real numbers")
    openers: list[Topic] = [
        (topic, partial(Table, path, ArrayColumns(groups[topic, length]), options, topic))
        for topic, length in sorted(groups, key=lambda group: -group[1])
    ]
    if len(openers) == 1 and not openers[0][0]:
        return openers[0][1]()
    return TableSet(path, openers, options)


def _vectors(value: Any, topic: str, name: str) -> Iterator[tuple[str, str, np.ndarray]]:
    """Fields, cells and a matrix's columns are named with a point, and numbered from 1."""
    if isinstance(value, dict):
        if any(map(is_time_name, value)):
            topic, name = _joined(topic, name), ""
        for key, field in value.items():
            yield from _vectors(field, topic, _joined(name, key))
        return
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        if value.ndim == 1 and len(value) > 1:
            yield topic, name, value
        if value.ndim != 2:
            return
        # Time runs along the longer side.
        value = list(value.T if len(value) >= value.shape[1] else value)
    elif isinstance(value, np.ndarray) and value.dtype.kind == "O" and value.ndim == 1:
        value = list(value)
    if isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from _vectors(item, topic, _joined(name, str(number)))


def _joined(*parts: str) -> str:
    return ".".join(filter(None, parts))
