"""The ROS 2 nodes: the only place that imports rclpy."""

from great_ros.threads import use_one_blas_thread

use_one_blas_thread()
