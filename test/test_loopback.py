import os
import subprocess
import sys

CLAIM = """
import os
from great_ros.loopback import use_loopback
os.getpid = lambda: {pid}
use_loopback()
print(os.environ["ROS_DOMAIN_ID"], os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"])
"""


def test_a_process_that_would_pick_this_domain_gets_another():
    command = [sys.executable, "-c", CLAIM.format(pid=os.getpid())]
    domain, reach = subprocess.check_output(command, text=True).split()
    assert (domain != os.environ["ROS_DOMAIN_ID"], reach) == (True, "LOCALHOST")
