"""A robot whose input i acts on its output i alone, learned joint by joint."""

import math
from itertools import compress

import numpy as np

from great_ros.core.arrays import LARGEST_VALUE, Array, Mask, all_usable
from great_ros.core.learners.base import PlantLearner
from great_ros.core.learners.status import status_of_joints
from great_ros.core.prediction.predictor import Flat
from great_ros.core.results import Certificate, Status
from great_ros.core.timing import Timings
from great_ros.core.tracking.directions import LEAST_WEIGHT, Directions


class JointByJoint:
    """A `Learner` that gives each joint to a learner of its own, and joins their results.

    Every vector and matrix of the robot runs by step and then by joint. So for n joints, joint
    j's entries are those at j::n.

    The robot waits for a joint only if that has never lacked a value. So a dead sensor stops no
    other joint, and neither does its new start. A joint that is not ready is predicted as NaN.
    """

    def __init__(self, joints: list[PlantLearner]) -> None:
        self.plants = joints
        # The samples in which some joint was not finite. The joints' own counts overlap.
        self.non_finite = 0

    def update(self, row: Array, timings: Timings, *, learning: bool) -> None:
        self.non_finite += not all_usable(row)
        n = len(self.plants)
        for j, joint in enumerate(self.plants):
            joint.update(row[j::n], timings[j::n], learning=learning)

    @property
    def started(self) -> bool:
        return self._goes_on([joint.started for joint in self.plants])

    @property
    def ready(self) -> bool:
        return self._goes_on([joint.ready for joint in self.plants])

    @property
    def last_input(self) -> Array:
        return np.concatenate([joint.last_input for joint in self.plants])

    def predict(self, plan: Array, planned_steps: int) -> Flat:
        pairs = zip(self.plants, _columns(plan), strict=True)
        return _joined(
            [
                joint.predict(own, planned_steps) if _can_follow(joint, own) else _unknown(joint)
                for joint, own in pairs
            ]
        )

    def forecast(self, plan: Array) -> Flat:
        pairs = zip(self.plants, _columns(plan), strict=True)
        return _joined(
            [
                joint.forecast(own) if _can_follow(joint, own) else _unknown(joint)
                for joint, own in pairs
            ]
        )

    def sensitivity(self) -> Array:
        n, horizon = len(self.plants), self.plants[0].layout.horizon
        matrix = np.zeros((n * horizon, n * horizon))
        for j, joint in enumerate(self.plants):
            matrix[j::n, j::n] = joint.sensitivity() if joint.ready else np.nan
        return matrix

    def screened(self, count: int) -> tuple[Array, bool]:
        rows, measured = zip(*(joint.screened(count) for joint in self.plants), strict=True)
        n, lengths = len(self.plants), list(map(len, rows))
        count = min(compress(lengths, map(_is_awaited, self.plants)), default=max(lengths))
        joined = np.full((count, 2 * n), np.nan)
        for j, own in enumerate(rows):
            joined[max(count - len(own), 0) :, j::n] = own[max(len(own) - count, 0) :]
        return joined, count > 0 and all(compress(measured, lengths))

    def work_ahead(self) -> None:
        for joint in self.plants:
            joint.work_ahead()

    def restart(self, missed: int | None) -> None:
        for joint in self.plants:
            joint.restart(missed)

    def directions(self) -> Directions:
        """Each column belongs to one joint. Squared chordal distances add up over the joints."""
        parts = [joint.directions() if joint.started else _unseen(joint) for joint in self.plants]
        n, blocks = len(self.plants), []
        for j, part in enumerate(parts):
            block = np.zeros((n * len(part.basis), part.basis.shape[1]))
            block[j::n] = part.basis
            blocks.append(block)
        radii = np.concatenate([part.radii for part in parts])
        weights = np.concatenate([part.weights for part in parts])
        best_first = np.argsort(radii, kind="stable")
        radius = math.hypot(*(part.radius for part in parts))
        basis = np.hstack(blocks)[:, best_first]
        return Directions(basis, radii[best_first], weights[best_first], radius)

    def order(self) -> int:
        return sum(joint.order() for joint in self.plants if joint.started)

    def offset(self) -> Array:
        return _interleaved([joint.offset() for joint in self.plants])

    def scale(self) -> Array:
        return _interleaved([joint.scale() for joint in self.plants])

    def certificate(self) -> Certificate:
        certificates = [joint.certificate() for joint in self.plants]
        reasons = dict.fromkeys(certificate.reason for certificate in certificates)
        radii = []
        for number, certificate in enumerate(certificates, 1):
            if certificate.radius is None:
                label = f"joint {number}: " if len(reasons) > 1 else ""
                return Certificate(None, label + certificate.reason)
            radii.append(certificate.radius)
        return Certificate(math.hypot(*radii), " or ".join(reasons))

    def status(self, *, learning: bool) -> Status:
        joints = [joint.status(learning=learning) for joint in self.plants]
        return status_of_joints(joints, self.non_finite)

    def _goes_on(self, has_arrived: list[bool]) -> bool:
        """Whether some joint has arrived, and none of the others is awaited."""
        pairs = zip(self.plants, has_arrived, strict=True)
        return all(has_arrived) or (
            any(has_arrived) and not any(_is_awaited(joint) for joint, has in pairs if not has)
        )


def usable_columns(rows: Array) -> Mask:
    """Which signals have only finite values of a workable size."""
    return np.asarray((np.abs(rows) < LARGEST_VALUE / max(len(rows), 1)).all(axis=0))


def can_use(rows: Array, *, independent: bool) -> bool:
    """Whether all columns are usable or, with `independent`, at least one."""
    return all_usable(rows.ravel()) or (independent and bool(usable_columns(rows).any()))


def _is_awaited(joint: PlantLearner) -> bool:
    """A joint that has never lacked a value is only a few samples behind."""
    return not joint.gate.non_finite


def _can_follow(joint: PlantLearner, plan: Array) -> bool:
    return joint.ready and all_usable(plan[:, 0])


def _unknown(joint: PlantLearner) -> Flat:
    return Flat(*np.full((2, joint.layout.horizon), np.nan))


def _unseen(joint: PlantLearner) -> Directions:
    """For a joint without a model: a column for each of its input's rows, and all unknown."""
    rows, columns = joint.layout.rows, joint.layout.input_rows
    radii, weights = np.ones(columns), np.full(columns, LEAST_WEIGHT)
    return Directions(np.eye(rows, columns), radii, weights, math.sqrt(columns))


def _columns(plan: Array) -> Array:
    """Each joint's plan, of shape (steps, 1)."""
    return plan.T[:, :, np.newaxis]


def _interleaved(vectors: list[Array]) -> Array:
    return np.array(vectors).T.ravel()


def _joined(predictions: list[Flat]) -> Flat:
    outputs = _interleaved([prediction.outputs for prediction in predictions])
    return Flat(outputs, _interleaved([prediction.variances for prediction in predictions]))
