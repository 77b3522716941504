"""The replay as one self-contained page."""

from great_ros.offline.report.page import render
from great_ros.offline.report.trace import Trace

__all__ = ["Trace", "render"]
