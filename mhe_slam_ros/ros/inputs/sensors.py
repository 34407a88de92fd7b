"""The node's sensors: from messages on topics to measurements."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from rclpy.node import Node

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Array, Measurement
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.geodesy import Datum
from mhe_slam_ros.io.messages import MessageReader, NoGpsFix
from mhe_slam_ros.io.messages.tf_tags import is_tag
from mhe_slam_ros.io.sensors import Source, check_distinct, topic_sources
from mhe_slam_ros.io.transforms import frame_name
from mhe_slam_ros.ros.inputs.topics import InputTopic
from mhe_slam_ros.ros.throttle import Throttle

if TYPE_CHECKING:
    from mhe_slam_ros.ros.tf.listener import TfListener

_JOINTS_REMEMBERED = 1000
_SEARCH_PERIOD = 0.05  # while an input has no subscription
_REVIEW_PERIOD = 1.0
_FRESH = 1.0  # s for which the last odometry stamp tells the time


class _TransformPending(Exception):
    """The message's transform may still come."""


class Inputs:
    """`tf` is None without tf2_ros."""

    def __init__(
        self, node: Node, config: Config, tf: TfListener | None, datum: Datum | None
    ) -> None:
        if tf:
            self.reader = MessageReader(config, self._look_up, datum, tf.parent_of)
        else:
            self.reader = MessageReader(config, None, datum)
        self.counts = {"dropped_bad_messages": 0, "dropped_no_gps_fix": 0}
        self.odometry_frame = ""
        self.odometry_stamp: float | None = None
        self._clock = node.get_clock()
        self._transform_timeout = config.transform_timeout
        self._delays = Delays(config)
        self._tf = tf
        self._can_wait = self._has_odometry = False
        self._search, self._review = Throttle(_SEARCH_PERIOD), Throttle(_REVIEW_PERIOD)

        self.topics = {
            source.label: InputTopic(node, source, topic, self._picker(source))
            for source, topic in topic_sources(config).items()
        }
        check_distinct({topic.source: topic.name for topic in self.topics.values()})
        self._of_positions = [each for each in self.topics.values() if each.source.gives_positions]
        self._expects_positions = any(
            each.source.is_expected or config.pose.datum for each in self._of_positions
        )

    @property
    def has_source_of_fixes(self) -> bool:
        """Of positions: their topic has a publisher, or the user has named it or a datum."""
        return self._expects_positions or any(each.is_connected for each in self._of_positions)

    def receive(self) -> None:
        """Odometry is taken first, so that the other inputs are at least as new."""
        if self._search.is_due():
            with self._search.working():
                self._discover()
        for topic in self.topics.values():
            topic.receive()
        if self._tf:
            self._tf.receive()

    def measurements(self) -> Iterator[Measurement]:
        """Odometry comes last, so that a tick finds all that was received with it."""
        if not any(topic.inbox for topic in self.topics.values()):
            return
        now = self._clock.now().nanoseconds * 1e-9
        newest: dict[InputTopic, float] = {}
        for topic in reversed(self.topics.values()):
            while topic.inbox:
                arrival, message = topic.inbox[0]
                decoded = self._decode(topic, message, arrival, now)
                if decoded is None:
                    break
                topic.inbox.popleft()
                if decoded:
                    newest[topic] = self._delays.on_odometry_clock(decoded[-1])
                    if topic.role == "odometry":
                        self._has_odometry = True
                        if hasattr(message, "header"):
                            self.odometry_frame = frame_name(message.header.frame_id)
                yield from decoded
        self._note_offsets(newest)

    def _picker(self, source: Source) -> Callable[[str, str], bool]:
        """Which transforms are that sensor's, if its topic is tf."""
        if source.group == "odometry":
            return self.reader.is_odometry
        return lru_cache(_JOINTS_REMEMBERED)(partial(is_tag, config=source.config))

    def _discover(self) -> None:
        review = self._review.is_due()
        for topic in self.topics.values():
            if review or not topic.is_connected:
                topic.discover()
        if review:
            self._review.restart()

    def _decode(
        self, topic: InputTopic, message: Any, arrival: float, now: float
    ) -> list[Measurement] | None:
        """None while the message's transform may still come. The loop never waits for one."""
        waited = time.monotonic() - arrival
        # Odometry is of use without its transform, so only the first message waits.
        optional = topic.role == "odometry" and self._has_odometry
        self._can_wait = waited < self._transform_timeout and not optional
        try:
            return self.reader.read(topic.source, message, max(now - waited, 0.0))
        except _TransformPending:
            return None
        except InputError as error:
            kind = "dropped_no_gps_fix" if isinstance(error, NoGpsFix) else "dropped_bad_messages"
            self.counts[kind] += 1
            topic.refuse(str(error))
            return []

    def _note_offsets(self, newest: dict[InputTopic, float]) -> None:
        odometry = self.topics["odometry"]
        self.odometry_stamp = newest.pop(odometry, self.odometry_stamp)
        keeps_up = time.monotonic() - odometry.overflowed_at > _FRESH
        if self.odometry_stamp is not None and odometry.silence() < _FRESH and keeps_up:
            for topic, stamp in newest.items():
                topic.stamp_offset = stamp - self.odometry_stamp

    def _look_up(self, target: str, source: str, stamp: float) -> Array | None:
        transform = self._tf.lookup(target, source, stamp) if self._tf else None
        if transform is None and self._can_wait:
            raise _TransformPending
        return transform
