"""Transforms for one pass over a bag."""

from __future__ import annotations

from contextlib import suppress

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.bag.definitions import Decoder
from mhe_slam_ros.io.bag.storage import Raw, Storage
from mhe_slam_ros.io.bag.tf_tree import TfTree
from mhe_slam_ros.io.transforms import frame_name

_LOOK_AHEAD = 2.0  # s; a joint's state is recorded a little after the image that needs it


class TfSource:
    """All of /tf_static, and /tf up to a little past `received`.

    /tf is often the busiest topic, so it is read only once /tf_static has left a lookup open.
    """

    def __init__(
        self, storage: Storage, decoder: Decoder, odometry_topic: str, odom_frame: str
    ) -> None:
        static, moving = (_topics(storage, name, odometry_topic) for name in ("tf_static", "tf"))
        self.exists = bool(static or moving)
        self.received = 0.0  # when the message in hand arrived
        self._decoder = decoder
        self._top = frame_name(odom_frame)
        self._static, self._whole = TfTree(), TfTree()
        for raw in storage.messages(static):
            self._add(raw, static=True)
        self._moving = storage.messages(moving)
        self._read_up_to = -float("inf")

    def lookup(self, target: str, source: str, stamp: float) -> Array | None:
        transform = self._static.lookup(target, source, stamp)
        if transform is not None:
            return transform
        self._read_ahead()
        return self._whole.lookup(target, source, stamp)

    def parent_of(self, frame: str) -> str | None:
        """Up to the odometry frame. A frame whose parent is known needs no more reading."""
        if frame != self._top and self._whole.parent_of(frame) is None:
            self._read_ahead()
        return None if frame == self._top else self._whole.parent_of(frame)

    def close(self) -> None:
        self._moving.close()

    def _read_ahead(self) -> None:
        while self._read_up_to <= self.received + _LOOK_AHEAD and (raw := next(self._moving, None)):
            self._add(raw, static=False)
            self._read_up_to = raw.received

    def _add(self, raw: Raw, static: bool) -> None:
        with suppress(InputError, AttributeError):  # what is then missing is reported by name
            message = self._decoder.decode(raw)
            self._whole.add(message, static)
            if static:
                self._static.add(message, static)


def _topics(storage: Storage, name: str, odometry_topic: str) -> list[str]:
    """`name` in the root, and in the namespaces of this robot's odometry: not other robots'."""
    return [
        topic
        for topic, size in storage.sizes.items()
        if size and topic.endswith("/" + name) and odometry_topic.startswith(topic[: -len(name)])
    ]
