"""The two nodes as child processes."""

from __future__ import annotations

import contextlib
import json
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from mhe_slam_ros.core.config import schema

_PATIENCE = 30.0


def parameter_arguments(parameters: Mapping[str, Any]) -> list[str]:
    words = []
    for name, value in schema.flatten(parameters).items():
        words += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return words


def node_command(name: str, parameters: Mapping[str, Any]) -> list[str]:
    """`name` is `estimator` or `simulator`."""
    module = f"mhe_slam_ros.ros.{name}_node"
    return [sys.executable, "-m", module, "--ros-args", *parameter_arguments(parameters)]


@contextlib.contextmanager
def running(name: str, parameters: Mapping[str, Any]) -> Iterator[subprocess.Popen[bytes]]:
    """A node that is silent unless it fails. On leaving it is interrupted, and waited for."""
    process = subprocess.Popen([*node_command(name, parameters), "--log-level", "fatal"])
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
