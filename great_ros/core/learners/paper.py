"""The paper's path."""

from great_ros.core.arrays import Array, all_usable
from great_ros.core.layout import Layout
from great_ros.core.learners.base import PlantLearner
from great_ros.core.learners.status import status_of_plant
from great_ros.core.prediction.pseudoinverse import PseudoinversePredictor
from great_ros.core.results import Status
from great_ros.core.screening.gate import Gate
from great_ros.core.settings import Settings
from great_ros.core.timing import Timings


class PaperLearner(PlantLearner):
    """Algorithm 1 and the pseudoinverse, on every finite sample."""

    STATE = ("gate", "predictor")

    def __init__(self, layout: Layout, settings: Settings) -> None:
        super().__init__(layout, settings)
        self.gate = Gate(layout, self.history)
        self.predictor = PseudoinversePredictor(self.history, self.subspace)

    def update(self, row: Array, timings: Timings, *, learning: bool) -> None:
        if learning:
            self.recording.append(row, self.time, timings, spare=not all_usable(row))
        self.time += 1
        if not self.gate.admit(row, self.time).accepted:
            return
        last = self.history.count - 1
        if not learning:
            self.history.spare[last] = True
        if not self.history.ends_trajectory(last, self.layout.span):
            return
        if learning:
            self.subspace.learn(self._trajectory(last), self.time)
            self.certifier.follow(self.time)
        self.predictor.learn(last, learning=learning)

    def work_ahead(self) -> None:
        """Nothing is left for later, since a prediction needs the newest basis."""

    def status(self, *, learning: bool) -> Status:
        return status_of_plant(self, idle=[0] * self.layout.n_inputs, learning=learning)
