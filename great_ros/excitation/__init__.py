"""Test signals and their guards, for the excitation node; no ROS is needed here."""
