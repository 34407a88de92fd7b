"""A ROS graph of one's own on this machine, so that a demo or a test never reaches a robot."""

from __future__ import annotations

import os
import random
import socket
from collections.abc import Iterator
from contextlib import contextmanager

from mhe_slam_ros.core.errors import InputError

_DOMAINS = range(20, 102)  # their ports lie below those that Linux hands out
_WAYS_OUT = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", "CYCLONEDDS_URI")


@contextmanager
def private_graph() -> Iterator[None]:
    """Set the environment, for this process and its children, to a domain that is free."""
    before = dict(os.environ)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as claim:
        domain = _claim_domain(claim)
        for name in _WAYS_OUT:
            os.environ.pop(name, None)
        os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        try:
            yield
        finally:
            os.environ.clear()
            os.environ.update(before)


def _claim_domain(claim: socket.socket) -> int:
    """Hold the last of a domain's 250 ports, which tells others like us to keep away."""
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        try:
            claim.bind(("127.0.0.1", 7400 + 250 * domain + 249))
        except OSError:
            continue
        return domain
    raise InputError("no ROS domain is free on this machine")
