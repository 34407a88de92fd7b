"""The simulator node: a simulated run, played on topics."""

from __future__ import annotations

import dataclasses
import importlib.util
import math
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rosgraph_msgs.msg import Clock as ClockMessage
from sensor_msgs.msg import PointCloud2

from mhe_slam_ros.core.config import schema
from mhe_slam_ros.core.config.schema import choice, flag, number
from mhe_slam_ros.core.measurements import MODEL_COLUMNS, Fix
from mhe_slam_ros.ros import conversions as to
from mhe_slam_ros.ros.inputs.queues import QUEUE_DEPTH
from mhe_slam_ros.ros.outputs.outlets import Outlet, Trail
from mhe_slam_ros.ros.runtime.parameters import declare_parameters, take_parameters
from mhe_slam_ros.ros.runtime.process import LONGEST_WAIT
from mhe_slam_ros.sim import SCENARIOS, Options, simulate
from mhe_slam_ros.sim.scene import landmarks_at
from mhe_slam_ros.sim.simulation import Tick
from mhe_slam_ros.sim.worlds import FREQUENCY

_PATH_LENGTH = 2000
_UNMEASURED = 1e6  # a variance
_MOST_TICKS_AT_ONCE = 20
_LINGER = 1.0  # s for the last messages to arrive, and for a new subscription to connect
_LONGEST_LINGER = 10.0  # s for a reliable subscriber that is behind


@dataclass(frozen=True, kw_only=True)
class Settings(Options):
    """With neither `laps` nor `duration`, the robot drives until the node is stopped."""

    scenario: str = choice(SCENARIOS, "The world.")
    speed: float = number(1.0, "Simulated seconds per real second.", 0.01, 1000.0)
    observation_delay: float = number(0.0, "Seconds by which observations are sent late.", 0.0)
    publish_clock: bool = flag(False, "Whether to publish /clock, for `use_sim_time`.")
    wait_for_estimator: bool = flag(False, "Whether to stand until observations have a subscriber.")


class SimulatorNode:
    longest_wait = LONGEST_WAIT

    def __init__(self) -> None:
        self.node = node = Node("mhe_slam_simulator")
        values, warnings = take_parameters(node, Settings)
        self._settings = settings = schema.build(Settings, values)
        declare_parameters(node, settings)
        options = {each.name: getattr(settings, each.name) for each in dataclasses.fields(Options)}
        self._simulation = simulate(settings.scenario, **options)
        self._ticks = self._simulation.ticks(endless=not (settings.laps or settings.duration))

        self._odometry = node.create_publisher(Odometry, "odom", QUEUE_DEPTH)
        self._fixes = node.create_publisher(PoseWithCovarianceStamped, "pose", QUEUE_DEPTH)
        self._observations = node.create_publisher(PointCloud2, "observations", QUEUE_DEPTH)
        self._true_pose = node.create_publisher(PoseStamped, "ground_truth/pose", QUEUE_DEPTH)
        self._true_path = Outlet(node, Path, "ground_truth/path", 0.5)
        self._true_landmarks = Outlet(node, PointCloud2, "ground_truth/landmarks", 0.5)
        self._clock = settings.publish_clock and node.create_publisher(ClockMessage, "/clock", 1)
        self._trail = Trail("map", _PATH_LENGTH)
        self._unsent_observations: deque[Tick] = deque()
        self._unsent_odometry: deque[Tick] = deque()
        self._open_tf()

        self._sent = 0
        self._landmarks = self._simulation.world.landmarks
        self._epoch = self._stamp = time.time()
        self._began: float | None = None
        self._ended: float | None = None
        # The timer only wakes the loop on time.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._timer = node.create_timer(
            1 / (FREQUENCY * settings.speed), lambda: None, clock=steady
        )
        node.get_logger().info(f"simulating {settings.scenario} with seed {settings.seed}")
        for warning in warnings:
            node.get_logger().warning(warning)

    def work(self) -> bool:
        now = time.monotonic()
        if self._began is None:
            self._begin_if_ready(now)
        elif self._ended is None:
            due = math.floor((now - self._began) * FREQUENCY * self._settings.speed) + 1
            for _ in range(min(due - self._sent, _MOST_TICKS_AT_ONCE)):
                self._step(now)
        self._true_path.offer(self._trail.version, lambda: self._trail.message(self._stamp))
        self._true_landmarks.offer(self._landmarks.tobytes(), self._true_cloud)
        if self._ended is None or now < self._ended + _LINGER:
            return True
        sensors = (self._odometry, self._fixes, self._observations)
        has_arrived = all(each.wait_for_all_acked(Duration()) for each in sensors)
        return not has_arrived and now < self._ended + _LONGEST_LINGER

    def close(self) -> None:
        self.node.destroy_node()

    def _begin_if_ready(self, now: float) -> None:
        waits = self._settings.wait_for_estimator
        if not waits or self._observations.get_subscription_count():
            head_start = _LINGER if waits else 0.0
            self._began, self._epoch = now + head_start, time.time() + head_start
            self._timer.reset()

    def _open_tf(self) -> None:
        self._tf = None
        if importlib.util.find_spec("tf2_ros") is None:
            self.node.get_logger().warning("tf2_ros is not installed: no transform is broadcast")
            return
        import tf2_ros

        self._tf = tf2_ros.TransformBroadcaster(self.node)
        if self._settings.mount:
            self._static_tf = tf2_ros.StaticTransformBroadcaster(self.node)
            header = to.to_header(time.time(), "base_link")
            self._static_tf.sendTransform(to.to_transform(header, "sensor", self._settings.mount))

    def _step(self, now: float) -> None:
        tick = next(self._ticks, None)
        if tick is None:
            self._send_observations(up_to=np.inf)
            self._send_odometry(up_to=np.inf)
            self._ended = now
            return
        self._landmarks = landmarks_at(
            self._simulation.world, self._settings.all_faults, self._sent
        )
        self._sent += 1
        self._stamp = self._epoch + tick.stamp
        if self._clock:
            self._clock.publish(ClockMessage(clock=to.to_time(self._stamp)))
        if tick.fix is not None:
            self._send_fix(tick.fix)
        self._unsent_observations.append(tick)
        self._send_observations(up_to=tick.stamp - self._settings.observation_delay + 1e-6)
        self._unsent_odometry.append(tick)
        self._send_odometry(up_to=tick.stamp + 1 / FREQUENCY - 1e-6)
        self._true_pose.publish(to.to_pose_stamped(to.to_header(self._stamp, "map"), tick.truth))
        self._trail.add(self._stamp, tick.truth)

    def _send_odometry(self, up_to: float) -> None:
        """The samples of a burst wait for its last."""
        while self._unsent_odometry and self._unsent_odometry[0].odometry.stamp <= up_to:
            stamp, *pose = self._unsent_odometry.popleft().odometry
            header = to.to_header(self._epoch + stamp, "odom")
            message = Odometry(header=header, child_frame_id="base_link")
            message.pose.pose = to.to_pose(pose)
            if self._tf is not None:
                self._tf.sendTransform(to.to_transform(header, "base_link", pose))
            self._odometry.publish(message)

    def _send_fix(self, fix: Fix) -> None:
        noise, parts = self._simulation.config.pose, (fix.x, fix.y, fix.theta)
        sigmas = (noise.sigma_xy, noise.sigma_xy, noise.sigma_theta)
        variances = [
            _UNMEASURED if part is None else sigma**2
            for part, sigma in zip(parts, sigmas, strict=True)
        ]
        message = PoseWithCovarianceStamped(header=to.to_header(self._epoch + fix.stamp, "map"))
        message.pose.pose = to.to_pose([part or 0.0 for part in parts])
        message.pose.covariance = to.to_covariance(np.diag(variances))
        self._fixes.publish(message)

    def _send_observations(self, up_to: float) -> None:
        names = MODEL_COLUMNS[self._settings.model]
        frame = "sensor" if self._settings.mount else "base_link"
        while self._unsent_observations and self._unsent_observations[0].stamp <= up_to:
            seen = self._unsent_observations.popleft().observations
            columns = {name: seen.values[:, index] for index, name in enumerate(names)}
            header = to.to_header(self._epoch + seen.stamp, frame)
            if not self._settings.no_ids:
                columns["id"] = np.array(seen.ids, np.int32)
            self._observations.publish(to.to_cloud(header, columns))

    def _true_cloud(self) -> PointCloud2:
        x, y = self._landmarks.astype(np.float32).T
        columns = {"x": x, "y": y, "z": np.zeros_like(x), "id": np.arange(len(x), dtype=np.int32)}
        return to.to_cloud(to.to_header(self._stamp, "map"), columns)
