"""ROS parameters from the settings' declarations."""

import sys
from collections.abc import Collection, Sequence
from dataclasses import asdict
from difflib import get_close_matches
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.node import Node

from great_ros.configuration import Configuration
from great_ros.configuration.excitation import ExcitationSettings
from great_ros.configuration.headings import misheaded_files
from great_ros.configuration.nodes import AirplaneSettings
from great_ros.declaration import Declaration, Declared

ALL_NAMES = {
    *Configuration.declarations(),
    *AirplaneSettings.declarations(),
    *ExcitationSettings.declarations(),
}


def given_parameters(node: Node, known: Collection[str]) -> dict[str, Any]:
    """The values that the node was started with. An empty list comes as None, the default."""
    for remark in misheaded_files(sys.argv, node.get_fully_qualified_name(), known):
        node.get_logger().warning(remark)
    given = {}
    # Having rclpy declare them all, the public way to see them, raises on an empty list.
    for name, parameter in node._parameter_overrides.items():
        if name in known:
            given[name] = parameter.value
        elif (
            "." not in name
            and name not in ALL_NAMES
            and (closest := get_close_matches(name, known, n=1, cutoff=0.75))
        ):
            # Not an error: a file under /** may serve other nodes too.
            node.get_logger().warning(f"unknown parameter '{name}'; did you mean '{closest[0]}'?")
    return given


def declare(node: Node, groups: Sequence[Declared]) -> None:
    """Declare the effective settings, read-only, and log them once."""
    effective: dict[str, Any] = {}
    for group in groups:
        effective |= asdict(group)
        for name, declaration in group.declarations().items():
            value = list(effective[name]) if isinstance(effective[name], tuple) else effective[name]
            node.declare_parameter(name, value, _descriptor(declaration), ignore_override=True)
    node.get_logger().info(
        "settings: " + ", ".join(f"{name}={value!r}" for name, value in effective.items())
    )


def _descriptor(declaration: Declaration) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=declaration.description,
        additional_constraints=declaration.allowed,
        read_only=True,
    )
    low, high = declaration.low, declaration.high
    if type(declaration.default) is int:
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    elif type(declaration.default) is float:
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(low), to_value=float(high))
        ]
    return descriptor
