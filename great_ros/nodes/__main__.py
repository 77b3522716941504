"""Run a node without installing: python -m great_ros.nodes NODE [ROS arguments]."""

import sys

from great_ros.nodes.main import airplane_node, excitation_node, identifier_node

NODES = {"identifier": identifier_node, "airplane": airplane_node, "excitation": excitation_node}

sys.exit(
    NODES[sys.argv[1]]()
    if sys.argv[1:] and sys.argv[1] in NODES
    else f"{__doc__} {', '.join(NODES)}"
)
