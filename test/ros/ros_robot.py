"""The estimator node as a robot sees it. A simulated run is played as fast as the node takes it."""

import math
import time

import numpy as np
import ros_messages as msg

from mhe_slam_ros.core.config.schema import flatten
from mhe_slam_ros.core.measurements import MODEL_COLUMNS
from mhe_slam_ros.sim import simulate

INPUTS = {
    "odom": msg.Odometry,
    "pose": msg.PoseWithCovarianceStamped,
    "observations": msg.PointCloud2,
}
_TICKS_IN_FLIGHT = 5


class Robot:
    def __init__(
        self,
        graph,
        parameters=None,
        *,
        world=None,
        inputs=INPUTS,
        arguments=(),
        namespace="",
        reliable=True,
        connect=True,
        started=True,
        epoch=None,
    ):
        self.graph = graph
        self.simulation = simulate("circle", **({"laps": 1} | (world or {})))
        self.ticks = list(self.simulation.ticks())
        self.epoch = float(round(time.time())) if epoch is None else epoch
        self.columns = MODEL_COLUMNS[self.simulation.config.landmarks.model]

        # Endpoints are discovered in order: once the last has connected, so have the others.
        self.name = f"{namespace}/mhe_slam"
        self.poses = graph.listen(msg.PoseWithCovarianceStamped, f"{self.name}/pose")
        self.bounds = graph.listen(msg.Vector3Stamped, f"{self.name}/pose_bound")
        self.clouds = graph.listen(msg.PointCloud2, f"{self.name}/landmarks", latched=True)
        self.diagnostics = graph.listen(msg.DiagnosticArray, "/diagnostics", reliable=False)
        self.to = {
            topic: graph.publisher(kind, f"{namespace}/{topic}", reliable=reliable)
            for topic, kind in inputs.items()
        }
        settings = flatten(self.simulation.parameters())
        if self.simulation.anchors:
            rows = [f"{each.id},{each.x!r},{each.y!r}\n" for each in self.simulation.anchors]
            settings["anchors_file"] = str(graph.folder / "anchors.csv")
            (graph.folder / "anchors.csv").write_text("".join(["id,x,y\n", *rows]))
        self.process = graph.fork_estimator(settings | (parameters or {}), arguments)
        if started:
            self.wait_until_started(connect)

    def wait_until_started(self, connect=True):
        self.graph.wait_for(lambda: self.diagnostics, "the node")
        if connect:
            self.connect(*self.to.values())

    def give_pose(self, pose):
        """One guess at a time: a spare one could be taken after the next ticks.

        The subscription is best-effort, so the first may be lost.
        """
        guesses = self.add_input(msg.PoseWithCovarianceStamped, "initialpose")

        def guess():
            guesses.publish(msg.fix(0.0, pose))
            self.wait_until_read()

        self.graph.wait_for(lambda: "afresh" in self.process.log, "initialpose", meanwhile=guess)

    def wait_until_read(self):
        """Until the node has read all that has arrived, as it does between two answers."""
        for _ in range(2):
            self.graph.call(f"{self.name}/save_map")

    def connect(self, *publishers):
        self.graph.wait_for(
            lambda: all(each.get_subscription_count() for each in publishers), "subscriptions"
        )

    def add_input(self, kind, topic, **profile):
        self.to[topic] = self.graph.publisher(kind, topic, **profile)
        self.connect(self.to[topic])
        return self.to[topic]

    def stamp(self, tick):
        return self.epoch + tick.stamp

    def messages(self, tick):
        stamp, seen = self.stamp(tick), tick.observations
        return {
            "pose": tick.fix and msg.fix(stamp, [part or 0.0 for part in tick.fix[1:4]]),
            "observations": msg.cloud(stamp, seen.ids, seen.values, self.columns),
            "odom": msg.odometry(stamp, tick.odometry[1:]),
        }

    def send(self, tick, change=None):
        """`change(tick, messages)` may alter the messages by topic, or take some away."""
        messages = self.messages(tick)
        if change:
            change(tick, messages)
        for topic, message in messages.items():
            if message is not None and topic in self.to:
                self.to[topic].publish(message)

    def play(self, start, stop, change=None):
        """Send these ticks, and wait for the pose of the last."""
        ticks = self.ticks[start:stop]
        for count, tick in enumerate(ticks, 1):
            self.send(tick, change)
            if count % _TICKS_IN_FLIGHT == 0 or count == len(ticks):
                self.wait_for_pose(self.stamp(tick))

    def wait_for_pose(self, stamp):
        self.graph.wait_for(
            lambda: self.poses and abs(msg.seconds(self.poses[-1]) - stamp) < 1e-3,
            lambda: f"the pose at {stamp - self.epoch:.2f}; {self.summary()}",
        )

    def stamps(self):
        return np.array([msg.seconds(pose) for pose in self.poses])

    def error_and_bound(self):
        """Of each pose so far."""
        self.graph.wait_for(lambda: len(self.bounds) >= len(self.poses), "the bounds")
        truths = (self.ticks[round((stamp - self.epoch) * 10)].truth for stamp in self.stamps())
        pairs = zip(self.poses, truths, strict=True)
        errors = [math.dist(msg.planar(pose.pose.pose)[:2], truth[:2]) for pose, truth in pairs]
        return np.array(errors), np.array([bound.vector.x for bound in self.bounds[: len(errors)]])

    def assert_on_track(self):
        errors, bounds = self.error_and_bound()
        assert (errors <= bounds).all() and np.isfinite(bounds).mean() > 0.9
        assert errors[-1] < 0.1 and bounds[-1] < 0.2

    def wait_for_map(self, size):
        self.graph.wait_for(
            lambda: self.clouds and self.clouds[-1].width >= size,
            lambda: f"{size} landmarks; {self.summary()}",
        )
        return msg.points(self.clouds[-1])

    def status(self, part):
        return next(each for each in self.diagnostics[-1].status if each.name.endswith(part))

    def figures(self):
        return {
            each.key: each.value for part in self.diagnostics[-1].status for each in part.values
        }

    def summary(self):
        return [each.message for each in self.diagnostics[-1].status], self.figures()

    def wait_for_count(self, name, least):
        self.graph.wait_for(
            lambda: float(self.figures().get(name, -1)) >= least,
            lambda: f"{name} >= {least}; {self.summary()}",
        )
        return float(self.figures()[name])

    def diagnosis(self, *words, meanwhile=None):
        """The first status, at any time so far or to come, whose message has all the words."""

        def find():
            statuses = (status for array in self.diagnostics for status in array.status)
            return next((s for s in statuses if all(word in s.message for word in words)), None)

        return self.graph.wait_for(find, lambda: f"{words}; {self.summary()}", meanwhile)
