"""Transforms for one pass over a bag."""

from __future__ import annotations

from contextlib import suppress

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.bag.definitions import Decoder
from mhe_slam_ros.io.bag.storage import Raw, Storage
from mhe_slam_ros.io.bag.tf_tree import TfTree

_LOOK_AHEAD = 2.0  # s; a joint's state is recorded a little after the image that needs it


class TfSource:
    """All of /tf_static, and /tf up to a little past `received`.

    /tf is often the busiest topic, so it is read only once /tf_static has left a lookup open.
    """

    def __init__(self, storage: Storage, decoder: Decoder, odometry_topic: str) -> None:
        static, moving = (_topics(storage, name, odometry_topic) for name in ("tf_static", "tf"))
        self.exists = bool(static or moving)
        self.received = 0.0  # when the message in hand arrived
        self._decoder = decoder
        self._static, self._whole = TfTree(), TfTree()
        for raw in storage.messages(static):
            self._add(raw, static=True)
        self._moving = storage.messages(moving)
        self._read_up_to = -float("inf")

    def lookup(self, target: str, source: str, stamp: float) -> Array | None:
        transform = self._static.lookup(target, source, stamp)
        if transform is not None:
            return transform
        while self._read_up_to <= self.received + _LOOK_AHEAD and (raw := next(self._moving, None)):
            self._add(raw, static=False)
            self._read_up_to = raw.received
        return self._whole.lookup(target, source, stamp)

    def close(self) -> None:
        self._moving.close()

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
