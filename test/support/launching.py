"""What the launch tests share."""

import tempfile
import unittest
from pathlib import Path

from ament_index_python import get_package_share_path
from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest

from great_ros.loopback import use_loopback
from launch import LaunchDescription
from support.ros import Rig

use_loopback()
NAMESPACE = "/launched"


def including(name, namespace=NAMESPACE, **arguments):
    source = PythonLaunchDescriptionSource(
        str(get_package_share_path("great_ros") / "launch" / name)
    )
    arguments["namespace"] = namespace
    return LaunchDescription(
        [IncludeLaunchDescription(source, launch_arguments=arguments.items()), ReadyToTest()]
    )


def scratch_folder():
    folder = tempfile.TemporaryDirectory()
    _folders.append(folder)
    return Path(folder.name)


_folders = []


class WithRig(unittest.TestCase):
    namespace = NAMESPACE

    def setUp(self):
        self.rig = Rig(scratch_folder(), self.namespace)
        self.addCleanup(self.rig.close)
