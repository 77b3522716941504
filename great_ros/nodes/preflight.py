"""The checks before a run of the excitation node, and the commands that the run then has."""

import math

import numpy as np

from great_ros.configuration.excitation import ExcitationSettings
from great_ros.core.arrays import Array
from great_ros.errors import SignalError
from great_ros.excitation.fields import Field
from great_ros.excitation.readings import Readings
from great_ros.excitation.rest import JumpCheck, with_rest_from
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
        self._settings, self._fields = settings, fields
        self._topics, self._readings = topics, readings
        owners = [field.owner for field in fields if field.owner is not None]
        rows = commands(settings, owners)
        # A waveform's first row is at rest, so these are the distances from rest.
        self._moves = rows - rows[0]
        self._extreme_moves = np.array([self._moves.min(axis=0), self._moves.max(axis=0)])
        rate_limits = settings.rate_limits or [math.inf] * len(settings.inputs)
        self._largest_steps = np.take(rate_limits, owners) / settings.command_rate

    def check(self, now: float) -> list[str]:
        """Raise an error if a run must not start now. Return the warnings if it may."""
        fields, jumps = self._survey(now)
        if objection := jumps.objection():
            raise SignalError(objection)
        for topic in self._topics:
            topic.check(_rest(fields) + self._extreme_moves, self._readings.joint_positions(now))
        return list(filter(None, [self._skipped_warning(), jumps.warning()]))

    def commands(self, now: float) -> tuple[Array, Array]:
        """The rows and the rest values of a run that starts now."""
        fields, jumps = self._survey(now)
        rest = _rest(fields)
        start = np.array([jumps.start_position(field) for field in fields])
        return lead_in(rest + self._moves, start, self._largest_steps), rest

    def _survey(self, now: float) -> tuple[list[Field], JumpCheck]:
        fields = with_rest_from(self._fields, self._settings, self._readings, now)
        # An element that no input names is sent as 0, which can make its joint jump too.
        skipped = [Field(signal) for topic in self._topics for signal in topic.skipped]
        controllers = {topic.name: topic.controller for topic in self._topics}
        return fields, JumpCheck(fields + skipped, controllers, self._readings, now)

    def _skipped_warning(self) -> str:
        skipped = [str(signal) for topic in self._topics for signal in topic.skipped]
        if not skipped:
            return ""
        return (
            f"the inputs skip {', '.join(skipped)}, and skipped elements are sent as 0; an array "
            "ends at its last named element, so name every joint of a controller"
        )


def _rest(fields: list[Field]) -> Array:
    return np.array([field.rest_value for field in fields])
