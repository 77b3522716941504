"""An environment in which DDS talks to this machine only, for the demo, tests and benchmarks."""

import os

# Domains 1 to 101 use ports outside Linux's ephemeral range; robots mostly use the low ones.
FIRST_DOMAIN, DOMAINS = 40, 60


def loopback_environment() -> dict[str, str]:
    """This process's environment, with loopback discovery and a domain id of its own."""
    environment = dict(os.environ)
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        environment.pop(name, None)
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"
    environment["ROS_DOMAIN_ID"] = str(FIRST_DOMAIN + os.getpid() % DOMAINS)
    return environment
