"""Run a node without installing: python -m great_ros.nodes identifier|airplane [ROS arguments]."""

import sys

from great_ros.nodes.main import airplane_node, identifier_node

NODES = {"identifier": identifier_node, "airplane": airplane_node}

sys.exit(NODES[sys.argv[1]]() if sys.argv[1:] and sys.argv[1] in NODES else __doc__)
