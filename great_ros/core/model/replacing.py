"""When a new model may take the place of the one in a file."""

from pathlib import Path

from great_ros.core.model.model import Model
from great_ros.errors import FileError

Pair = tuple[str | int, str | int]


def has_figures(model: Model) -> bool:
    return bool(_pairs_with_figures(model))


def would_lose_figures(new: Model, file: Path) -> bool:
    """Whether the file has figures, and `new` has none at all or "unknown" for one of their pairs.

    The second comes of a run in which only some of the inputs have moved.
    """
    try:
        known = _pairs_with_figures(Model.load(file))
    except FileError:
        return False
    kinds = _kinds(new)
    return any(not has_figures(new) or kinds.get(pair) == "unknown" for pair in known)


def _pairs_with_figures(model: Model) -> list[Pair]:
    return [pair for pair, kind in _kinds(model).items() if kind not in ("unknown", "no effect")]


def _kinds(model: Model) -> dict[Pair, str]:
    """By the names of the input and the output, or by their places where there are no names."""
    n_inputs, n_outputs = map(len, model.operating_point)
    inputs, outputs = (dict(enumerate(model.signals.get(key, ()))) for key in ("inputs", "outputs"))
    return {
        (inputs.get(i, i), outputs.get(o, o)): model.response(i, o).kind
        for i in range(n_inputs)
        for o in range(n_outputs)
    }
