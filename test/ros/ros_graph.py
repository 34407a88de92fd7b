"""The test's own node, and the processes that it starts."""

import contextlib
import os
import signal
import subprocess
import time

import pytest
import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from ros_forks import ROOT, ForkedNode
from std_srvs.srv import Trigger

from mhe_slam_ros.ros.runtime.children import node_command, parameter_arguments

PATIENCE = 90.0  # only a failing test waits this long
_QUICK = {"compile": False, "diagnostics_period": 0.1}  # compiling would keep the machine busy


def qos(latched=False, reliable=True):
    return QoSProfile(
        depth=1 if latched else 1000,
        durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
    )


class Process:
    def __init__(self, popen, log_file):
        self.popen, self._log_file = popen, log_file

    @property
    def log(self):
        return self._log_file.read_text()

    def wait(self):
        return self.popen.wait(PATIENCE)

    def stop(self, number=signal.SIGINT):
        self.popen.send_signal(number)
        return self.wait()

    def end(self):
        """With its children. A signal that it can act on comes first, so that DDS tidies up."""
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, signal.SIGINT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self.popen.wait(20)
        if self.popen.poll() is None:
            os.killpg(self.popen.pid, signal.SIGKILL)
            self.popen.wait()


class Graph:
    def __init__(self, folder):
        self.folder = folder
        self.processes = []
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("tester", context=self._context)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)

    def run(self, command, env=None):
        log_file = self._next_log_file()
        with log_file.open("w") as log:
            popen = subprocess.Popen(
                command, stdout=log, stderr=log, cwd=ROOT, env=env, start_new_session=True
            )
        self.processes.append(Process(popen, log_file))
        return self.processes[-1]

    def start(self, name, parameters=None, arguments=()):
        quick = _QUICK if name == "estimator" else {}
        return self.run([*node_command(name, quick | (parameters or {})), *map(str, arguments)])

    def fork_estimator(self, parameters, arguments=()):
        """As `start`, but sooner."""
        words = ["--ros-args", *parameter_arguments(_QUICK | parameters), *map(str, arguments)]
        log_file = self._next_log_file()
        self.processes.append(Process(ForkedNode(words, log_file), log_file))
        return self.processes[-1]

    def _next_log_file(self):
        return self.folder / f"{len(self.processes)}.log"

    def listen(self, message_type, topic, **profile):
        """A list that grows with the topic's messages while the test waits."""
        messages = []
        self.node.create_subscription(
            message_type, topic, lambda message: messages.append(message), qos(**profile)
        )
        return messages

    def publisher(self, message_type, topic, **profile):
        return self.node.create_publisher(message_type, topic, qos(**profile))

    def wait_for(self, condition, what, meanwhile=None):
        deadline = time.monotonic() + PATIENCE
        while not (result := condition()):
            crashed = any(each.popen.poll() not in (None, 0) for each in self.processes)
            if crashed or time.monotonic() > deadline:
                logs = "\n".join(each.log[-3000:] for each in self.processes)
                pytest.fail(f"waited in vain for {what() if callable(what) else what}\n{logs}")
            if meanwhile:
                meanwhile()
            self._executor.spin_once(timeout_sec=0.02)
        return result

    def call(self, service, kind=Trigger, **request):
        client = self.node.create_client(kind, service)
        self.wait_for(client.service_is_ready, service)
        future = client.call_async(kind.Request(**request))
        self.wait_for(future.done, f"the answer of {service}")
        return future.result()

    def set_parameters(self, **values):
        """Of the estimator. Returns the result."""
        changes = [Parameter(name, value=each).to_parameter_msg() for name, each in values.items()]
        service = "/mhe_slam/set_parameters_atomically"
        return self.call(service, SetParametersAtomically, parameters=changes).result

    def close(self):
        for process in self.processes:
            process.end()
        self._executor.shutdown()
        self.node.destroy_node()
        rclpy.shutdown(context=self._context)
        for process in self.processes:
            assert "Traceback" not in process.log, process.log
