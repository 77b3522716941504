"""A robot whose input i acts on its output i alone, learned joint by joint."""

import math

import numpy as np

from great_ros.core.arrays import Array, all_usable
from great_ros.core.learners.base import PlantLearner
from great_ros.core.learners.status import status_of_joints
from great_ros.core.prediction.predictor import Flat
from great_ros.core.results import Certificate, Status
from great_ros.core.timing import Timings
from great_ros.core.tracking.directions import Directions


class JointByJoint:
    """A `Learner` that gives each joint to a learner of its own, and joins their results.

    Every vector and matrix of the robot runs by step and then by joint. So for n joints, joint
    j's entries are those at j::n.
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
        return all(joint.started for joint in self.plants)

    @property
    def ready(self) -> bool:
        return all(joint.ready for joint in self.plants)

    @property
    def last_input(self) -> Array:
        return np.concatenate([joint.last_input for joint in self.plants])

    def predict(self, plan: Array, planned_steps: int) -> Flat:
        pairs = zip(self.plants, _columns(plan), strict=True)
        return _joined([joint.predict(column, planned_steps) for joint, column in pairs])

    def forecast(self, plan: Array) -> Flat:
        pairs = zip(self.plants, _columns(plan), strict=True)
        return _joined([joint.forecast(column) for joint, column in pairs])

    def sensitivity(self) -> Array:
        n, horizon = len(self.plants), self.plants[0].layout.horizon
        matrix = np.zeros((n * horizon, n * horizon))
        for j, joint in enumerate(self.plants):
            matrix[j::n, j::n] = joint.sensitivity()
        return matrix

    def screened(self, count: int) -> tuple[Array, bool]:
        rows, measured = zip(*(joint.screened(count) for joint in self.plants), strict=True)
        count = min(map(len, rows))
        by_joint = np.stack([own[len(own) - count :] for own in rows], axis=-1)
        return by_joint.reshape(count, 2 * len(self.plants)), all(measured)

    def work_ahead(self) -> None:
        for joint in self.plants:
            joint.work_ahead()

    def restart(self, missed: int | None) -> None:
        for joint in self.plants:
            joint.restart(missed)

    def directions(self) -> Directions:
        """Each column belongs to one joint. Squared chordal distances add up over the joints."""
        n, parts = len(self.plants), [joint.directions() for joint in self.plants]
        blocks = []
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
        return sum(joint.order() for joint in self.plants)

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


def _columns(plan: Array) -> Array:
    """Each joint's plan, of shape (steps, 1)."""
    return plan.T[:, :, np.newaxis]


def _interleaved(vectors: list[Array]) -> Array:
    return np.array(vectors).T.ravel()


def _joined(predictions: list[Flat]) -> Flat:
    outputs = _interleaved([prediction.outputs for prediction in predictions])
    return Flat(outputs, _interleaved([prediction.variances for prediction in predictions]))
