"""Estimator nodes forked from a server that has imported them, which saves each two seconds.

Each is a process of its own with its own DDS participant. It skips only Python's start and end,
so the tests of those start the program itself.
"""

import multiprocessing
import os
import subprocess
import sys
from pathlib import Path

import pytest

from mhe_slam_ros.ros.estimator_node import main

ROOT = Path(__file__).resolve().parents[2]
_SERVER = multiprocessing.get_context("forkserver")
_SERVER.set_forkserver_preload(["ros_preload"])


class ForkedNode:
    """With as much of `subprocess.Popen` as the tests use."""

    def __init__(self, arguments, log_file):
        heard, told = _SERVER.Pipe(duplex=False)
        task = (arguments, log_file, dict(os.environ), told)
        self._process = _SERVER.Process(target=_run, args=task)
        with told, pytest.MonkeyPatch.context() as patch:
            # The server starts with the first node, and does not get this process's `sys.path`.
            for folder in (ROOT, Path(__file__).parent):
                patch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
            self._process.start()
        with heard:
            self.pid = heard.recv()

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("the estimator node", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)


def _run(arguments, log_file, environment, told):
    os.setsid()
    os.chdir(ROOT)
    os.environ.clear()
    os.environ.update(environment)
    with log_file.open("w") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    told.send(os.getpid())
    sys.argv = ["mhe_slam_estimator", *arguments]
    sys.exit(main())
