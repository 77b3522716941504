"""The checks before a run of the excitation node, and the commands that the run then has."""

import math

import numpy as np

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.core.arrays import Array
from great_ros.excitation import scaling
from great_ros.excitation.fields import Field
from great_ros.excitation.quantities import joint_of
from great_ros.excitation.readings import Readings
from great_ros.excitation.rest import Rest, followed_values, rest_of
from great_ros.excitation.waveforms import commands, lead_in
from great_ros.nodes.commands import CommandTopic


class Preflight:
    """The waveform is fixed when the node starts. Rest values may differ from run to run."""

    def __init__(
        self,
        settings: ExcitationSettings,
        fields: list[Field],
        topics: list[CommandTopic],
        readings: Readings,
    ) -> None:
        self._settings, self._fields, self._readings = settings, fields, readings
        self._topics = {topic.name: topic for topic in topics}
        rows = commands(settings, [field.owner for field in fields])
        # A waveform's first row is at rest, so these are the distances from rest.
        self._moves = rows - rows[0]
        self._extreme_moves = np.array([self._moves.min(axis=0), self._moves.max(axis=0)])

    def check(self, now: float) -> None:
        """Raise an error if a run must not start now."""
        for topic in self._topics.values():
            topic.check_form(self._readings.joint_positions(now))
        rest = [each.value for each in self._rests(now)]
        for topic in self._topics.values():
            topic.check_range(rest + self._extreme_moves)

    def commands(self, now: float) -> tuple[Array, list[Rest]]:
        """The rows of a run that starts now, and each field's rest."""
        rests, rate = self._rests(now), self._settings.command_rate
        rest, start = np.array([(each.value, each.start) for each in rests]).T
        largest_steps = np.array([field.rate_limit for field in self._fields]) / rate
        rows = lead_in(rest + self._moves, start, largest_steps)
        # The test moves head for the rest value, so they stay within the amplitude.
        sizes = np.copysign([self._test_size(field) for field in self._fields], rest - start)
        if sizes.any():
            rows = np.vstack([start + np.outer(scaling.move_shares(rate), sizes), rows])
        return rows, rests

    def positions(self, now: float) -> Array:
        """Per field, its joint's position, or else its `rest_from` signal's value, or else NaN."""
        joints = self._readings.joint_positions(now)
        positions = followed_values(self._fields, self._settings, self._readings, now)
        for column, field in enumerate(self._fields):
            joint = joint_of(field.signal, self._topic_of(field).controller)
            if joint is not None and math.isfinite(joints.get(joint, math.nan)):
                positions[column] = joints[joint]
        return np.array(positions)

    def _rests(self, now: float) -> list[Rest]:
        followed = followed_values(self._fields, self._settings, self._readings, now)
        return [
            rest_of(field, self._topic_of(field).quantity(field.signal), value, position)
            for field, value, position in zip(
                self._fields, followed, self.positions(now).tolist(), strict=True
            )
        ]

    def _test_size(self, field: Field) -> float:
        if not self._topic_of(field).needs_test_moves:
            return 0.0
        return min(field.amplitude, field.rate_limit * scaling.RAMP)

    def _topic_of(self, field: Field) -> CommandTopic:
        return self._topics[field.signal.topic]
