"""Keep DDS on this machine, for the demo, the tests and the benchmarks."""

import os

# Domains up to 101 use ports outside Linux's ephemeral range; robots mostly use the low ones.
FIRST_DOMAIN, DOMAINS = 40, 60


def use_loopback() -> None:
    """Give this process and its children loopback discovery and a domain id of their own."""
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(FIRST_DOMAIN + os.getpid() % DOMAINS)
