"""A baseline for each joint, as the identifier has under `independent`."""

import numpy as np
from numpy.typing import ArrayLike

from great_ros.baselines.base import Baseline
from great_ros.core.arrays import Array, as_shape
from great_ros.core.results import Prediction


class PerJoint(Baseline):
    """Of n joints, joint j has the columns j::n of the inputs, of the outputs and of a row."""

    def __init__(self, joints: list[Baseline]) -> None:
        first, n = joints[0], len(joints)
        super().__init__(n * first.n_inputs, n * first.n_outputs, first.horizon, memory=0)
        self._joints = [(joint, slice(j, None, n)) for j, joint in enumerate(joints)]

    def update(self, u: ArrayLike, y: ArrayLike) -> None:
        inputs, outputs = as_shape("u", u, (self.n_inputs,)), as_shape("y", y, (self.n_outputs,))
        for joint, columns in self._joints:
            joint.update(inputs[columns], outputs[columns])

    def adopt(self, rows: Array, measured: bool, whole: bool) -> None:
        """A joint that has fewer rows than the others has NaN before them."""
        for joint, columns in self._joints:
            own = rows[~np.isnan(rows[:, columns.start]), columns]
            if len(own) <= 1:
                joint.restart_history()
            joint.adopt(own, measured and len(own) > 0, whole or len(own) < len(rows))

    def predict(self, future_u: ArrayLike | None = None) -> Prediction | None:
        """Beside joints that are predicted, one that is not repeats its last output, if any."""
        outputs, is_predicted = np.full((self.horizon, self.n_outputs), np.nan), False
        for joint, columns in self._joints:
            plan = None if future_u is None else np.asarray(future_u)[:, columns]
            if prediction := joint.predict(plan):
                outputs[:, columns], is_predicted = prediction.outputs, True
            elif joint.rows:
                outputs[:, columns] = joint.rows[-1][joint.n_inputs :]
        return Prediction(outputs, self._no_error_bars) if is_predicted else None

    def restart_history(self, missed: int | None = None) -> None:
        for joint, _ in self._joints:
            joint.restart_history(missed)
