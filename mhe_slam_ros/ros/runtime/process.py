"""The life of a node's process: start, signals, the main loop, and the exit status.

ROS and the estimator are imported only once the signal handlers are in place, so that Ctrl-C is
clean during start-up too.
"""

from __future__ import annotations

import contextlib
import importlib.util
import signal
import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, Protocol

from mhe_slam_ros import __version__
from mhe_slam_ros.core.errors import InputError

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
LONGEST_WAIT = 0.1

# A pause in each turn of the loop. Messages of one instant then reach the same tick, and a topic
# at 1 kHz is taken in batches instead of waking the executor for each message.
_PAUSE = 0.003


class Job(Protocol):
    """A node, and what it does between callbacks."""

    node: Any

    @property
    def longest_wait(self) -> float:
        """Seconds after which `work` is due, though nothing has woken the executor."""

    def work(self) -> bool:
        """Do what is due. False once there is nothing more to do."""

    def close(self) -> None: ...


class _StopRequest:
    """Notes SIGINT and SIGTERM. Under `ros2 launch` they can come twice, and must not raise."""

    def __init__(self) -> None:
        self.made = False
        for number in _STOP_SIGNALS:
            signal.signal(number, self._note)

    def _note(self, number: int, frame: FrameType | None) -> None:
        self.made = True


def run_node(program: str, usage: str, build: Callable[[], Job]) -> int:
    """Run the node that `build` makes until it is stopped. Returns the exit status."""
    if {"-h", "--help"} & set(sys.argv):
        print(usage)
        return 0
    if "--version" in sys.argv:
        print(program, __version__)
        return 0
    stop = _StopRequest()
    try:
        _run(build, stop)
    except InputError as error:
        print(f"{program}: error: {error}", file=sys.stderr)
        return 2
    finally:
        # Python gives up its own handlers as it exits, but leaves an ignored signal ignored.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_IGN)
    return 0


def _run(build: Callable[[], Job], stop: _StopRequest) -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise InputError("ROS 2 was not found: source it, or `pip install 'mhe_slam_ros[ros]'`")
    from mhe_slam_ros.ros.runtime.arguments import ros_context

    with ros_context(sys.argv):
        job = build()
        try:
            _spin(job, stop)
        finally:
            job.close()


def _spin(job: Job, stop: _StopRequest) -> None:
    from rclpy.executors import SingleThreadedExecutor

    executor = SingleThreadedExecutor()
    executor.add_node(job.node)
    try:
        while not stop.made and job.work():
            # rclpy raises this as it takes a message whose text is not UTF-8.
            with contextlib.suppress(UnicodeDecodeError):
                executor.spin_once(timeout_sec=job.longest_wait)
            time.sleep(_PAUSE)
    finally:
        executor.shutdown()
