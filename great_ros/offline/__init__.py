"""Evaluation on recordings, without ROS."""
