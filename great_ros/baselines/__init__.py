"""Methods to compare with, behind the identifier's update and predict. None gives error bars."""

from great_ros.baselines.base import Hold, Predictor
from great_ros.baselines.n4sid import N4sid
from great_ros.baselines.rls import RlsArx
from great_ros.baselines.subspace import Grouse, Past

__all__ = ["Grouse", "Hold", "N4sid", "Past", "Predictor", "RlsArx"]
