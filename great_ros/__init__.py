"""Online system identification with the GREAT subspace tracker."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from great_ros.errors import GreatError

if TYPE_CHECKING:
    from great_ros.core.identifier import Identifier
    from great_ros.core.model.model import Model
    from great_ros.core.results import Prediction
    from great_ros.core.settings import Settings

__version__ = "0.4.0"
__all__ = ["GreatError", "Identifier", "Model", "Prediction", "Settings"]

_HOMES = {
    "Identifier": "identifier",
    "Model": "model.model",
    "Prediction": "results",
    "Settings": "settings",
}


def __getattr__(name: str) -> Any:
    # Lazy, so that the executables can limit BLAS to one thread before numpy loads.
    if name not in _HOMES:
        raise AttributeError(f"module 'great_ros' has no attribute {name!r}")
    return getattr(import_module(f"great_ros.core.{_HOMES[name]}"), name)
