"""From messages to samples on a uniform grid; shared by the node and the replay, without ROS."""
