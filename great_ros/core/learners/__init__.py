"""What happens to a sample inside an `Identifier`.

interface.py  what an identifier asks of its learner
base.py       what the two paths below share: a history, a subspace and a predictor
paper.py      the paper's path: believe each sample, track it, and refit
default.py    the default path, which also screens the samples and guards the model
joints.py     one of those two for each joint, under `independent`
status.py     the state in one word and a reason, of one plant and of several joints
"""

from great_ros.core.layout import Layout
from great_ros.core.learners.base import PlantLearner
from great_ros.core.learners.default import DefaultLearner
from great_ros.core.learners.interface import Learner
from great_ros.core.learners.joints import JointByJoint
from great_ros.core.learners.paper import PaperLearner
from great_ros.core.settings import Settings
from great_ros.errors import UsageError

# The work and the memory grow with the square of a trajectory's rows.
MOST_ROWS = 1000


def make_learner(n_inputs: int, n_outputs: int, settings: Settings) -> Learner:
    if not settings.independent:
        return _plant_learner(n_inputs, n_outputs, settings)
    if n_inputs != n_outputs:
        raise UsageError(
            "independent pairs input i with output i, so it needs as many of each, "
            f"not {n_inputs} and {n_outputs}"
        )
    return JointByJoint([_plant_learner(1, 1, settings) for _ in range(n_inputs)])


def _plant_learner(n_inputs: int, n_outputs: int, settings: Settings) -> PlantLearner:
    rows = (n_inputs + n_outputs) * (settings.past + settings.horizon)
    if rows > MOST_ROWS:
        raise UsageError(f"(past + horizon) x channels is {rows}; the limit is {MOST_ROWS}")
    layout = Layout(n_inputs, n_outputs, settings.past, settings.horizon)
    has_guards = settings.reject_outliers or settings.detect_changes or settings.keep_model
    if settings.predictor == "pseudoinverse" and not has_guards:
        return PaperLearner(layout, settings)
    return DefaultLearner(layout, settings)
