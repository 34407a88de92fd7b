"""A serialised TFMessage as plain tuples.

Most of /tf is of no use to the estimator, and rclpy's message objects are slow to make.
"""

from __future__ import annotations

import struct
from typing import NamedTuple

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.io.transforms import frame_name

_HEADER_BYTES = 4  # they name the byte order, and alignment counts from their end
_LAYOUTS = {
    kind: (struct.Struct(order + "I"), struct.Struct(order + "iII"), struct.Struct(order + "7d"))
    for kind, order in ((b"\0\0", ">"), (b"\0\1", "<"))
}


class Joint(NamedTuple):
    parent: str
    child: str
    stamp: tuple[int, int]  # seconds and nanoseconds
    values: tuple[float, ...]  # the translation's x, y, z and the rotation's x, y, z, w


def read_joints(data: bytes) -> list[Joint]:
    """`data` is CDR, as the middleware hands it to a raw subscription."""
    try:
        return _read(data[_HEADER_BYTES:], *_LAYOUTS[data[:2]])
    except (KeyError, struct.error, UnicodeDecodeError):
        raise InputError("the bytes are not a tf2_msgs/TFMessage") from None


def _read(
    body: bytes, count: struct.Struct, stamp_and_count: struct.Struct, numbers: struct.Struct
) -> list[Joint]:
    joints, at = [], count.size
    for _ in range(count.unpack_from(body)[0]):
        seconds, nanoseconds, length = stamp_and_count.unpack_from(body, at)
        parent, at = _name(body, at + stamp_and_count.size, length, count.size)
        child, at = _name(body, at + count.size, count.unpack_from(body, at)[0], 8)
        joints.append(Joint(parent, child, (seconds, nanoseconds), numbers.unpack_from(body, at)))
        at += numbers.size
    return joints


def _name(body: bytes, at: int, length: int, alignment: int) -> tuple[str, int]:
    """A string, whose length includes a closing zero, and where the next value starts."""
    end = at + length
    return frame_name(body[at : end - 1].decode()), end + -end % alignment
