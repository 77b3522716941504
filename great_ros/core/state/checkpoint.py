"""The internals of a learner as two entries, so that a loaded one continues to the last digit.

A class lists the attributes that change as it runs in `STATE`. Each is an array, a number, an enum,
a list of numbers, another such object, or a dict or deque of those. Nothing else needs to know of
them. One that a checkpoint lacks starts as in a new object. A checkpoint that does not fit the code
otherwise is passed over, and migration.py learns anew.

What must outlast a release, such as a count that users see, is not listed there but in schema.py.
To add to that is a new version of the file.
"""

import json
import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass, replace
from enum import Enum
from typing import Any

import numpy as np

from great_ros.core.state.schema import Entries

LAYOUT, VALUES = "checkpoint.layout", "checkpoint.values"
# Raise this when an attribute keeps its name, but changes its shape or its meaning. Raise it too
# for a new attribute that cannot start afresh beside the stored ones.
REVISION = 1


def capture(owner: Any) -> Entries:
    arrays = {path: _as_array(value) for path, value in _leaves(owner, "")}
    kinds = {path: (array.dtype.str, array.shape) for path, array in arrays.items()}
    layout = {"revision": REVISION, "arrays": kinds}
    return {
        LAYOUT: np.frombuffer(json.dumps(layout).encode(), np.uint8),
        VALUES: np.frombuffer(b"".join(array.tobytes() for array in arrays.values()), np.uint8),
    }


def restore(owner: Any, entries: Mapping[str, np.ndarray]) -> bool:
    """Bring a new object to the stored state. If that does not fit, leave it and return False."""
    layout = json.loads(entries[LAYOUT].tobytes()) if LAYOUT in entries else {}
    paths = {path for path, _ in _leaves(owner, "")}
    if layout.get("revision") != REVISION or not paths.issuperset(layout["arrays"]):
        return False
    stored, offset = {}, 0
    for path, (dtype, shape) in layout["arrays"].items():
        array = np.frombuffer(entries[VALUES], np.dtype(dtype), math.prod(shape), offset)
        stored[path], offset = array.reshape(shape).copy(), offset + array.nbytes
    _restored(owner, "", stored)
    return True


def _children(node: Any) -> dict[str, Any] | None:
    """By name, or None for a leaf."""
    if hasattr(node, "STATE"):
        return {name: getattr(node, name) for name in node.STATE}
    if isinstance(node, dict):
        return {key.value if isinstance(key, Enum) else key: child for key, child in node.items()}
    if isinstance(node, deque):
        return {str(index): child for index, child in enumerate(node)}
    return None


def _leaves(node: Any, path: str) -> Iterator[tuple[str, Any]]:
    if (children := _children(node)) is None:
        yield path, node
    else:
        for name, child in children.items():
            yield from _leaves(child, f"{path}/{name}")


def _restored(node: Any, path: str, stored: Entries) -> Any:
    if (children := _children(node)) is None:
        return _like(node, stored[path]) if path in stored else node
    values = [_restored(child, f"{path}/{name}", stored) for name, child in children.items()]
    if isinstance(node, dict):
        return dict(zip(node, values, strict=True))
    if isinstance(node, deque):
        return deque(values, node.maxlen)
    if is_dataclass(node):
        # It is frozen, and others may share it.
        return replace(node, **dict(zip(children, values, strict=True)))  # type: ignore[type-var]
    for name, value in zip(children, values, strict=True):
        setattr(node, name, value)
    return node


def _as_array(leaf: Any) -> np.ndarray:
    return np.asarray(leaf.value if isinstance(leaf, Enum) else leaf)


def _like(leaf: Any, array: np.ndarray) -> Any:
    return array if isinstance(leaf, np.ndarray) else type(leaf)(array.tolist())
