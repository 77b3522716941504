"""Keep DDS on this machine, for the demo, the tests and the benchmarks."""

import os
import socket

# Domains up to 101 use ports outside Linux's ephemeral range; robots mostly use the low ones.
FIRST_DOMAIN, DOMAINS = 40, 60
# By the RTPS standard, a domain's UDP ports begin at PORT_BASE + PORTS_PER_DOMAIN * its id.
PORT_BASE, PORTS_PER_DOMAIN = 7400, 250

# Open for as long as the process lives.
_claims: list[socket.socket] = []


def use_loopback() -> None:
    """Give this process and its children loopback discovery and a domain id of their own."""
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(_claim_domain())


def _claim_domain() -> int:
    """A domain is claimed by binding its first port for TCP, which DDS does not use."""
    claim = socket.socket()
    for attempt in range(DOMAINS):
        domain = FIRST_DOMAIN + (os.getpid() + attempt) % DOMAINS
        try:
            claim.bind(("127.0.0.1", PORT_BASE + PORTS_PER_DOMAIN * domain))
        except OSError:
            continue
        _claims.append(claim)
        return domain
    raise OSError(f"all {DOMAINS} domain ids from {FIRST_DOMAIN} on are in use")
