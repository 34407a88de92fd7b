"""A bag's topics and raw messages, whatever its format."""

from __future__ import annotations

import re
from collections.abc import Collection, Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from rosbags import rosbag1, rosbag2

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.io.bag import METADATA, ROS1_SUFFIX, ROS2_SUFFIXES


class Raw(NamedTuple):
    topic: str
    received: float  # on the recorder's clock, which need not be that of the stamps
    connection: Any  # rosbags' account of the message's type
    data: bytes


def absolute(topic: str) -> str:
    return "/" + topic.strip("/")


def one_line(text: object, most: int = 200) -> str:
    """Text from a bag or a library, made fit for a terminal."""
    printable = "".join(char if char.isprintable() else " " for char in str(text)[: 2 * most])
    return " ".join(printable.split())[:most]


class Storage:
    """Holds no file open between calls, so that any number of passes can run side by side."""

    def __init__(self, path: Path) -> None:
        self.path = path.parent if path.name == METADATA else path
        self.is_ros1 = self.path.suffix == ROS1_SUFFIX and not self.path.is_dir()
        self.types: dict[str, str] = {}  # by topic
        self.sizes: dict[str, int] = {}  # messages, by topic
        self.end = 0.0
        self.distro: str | None = None
        with self._refusing_damage():
            self._parts = _parts(self.path)
            for part in self._parts:
                with self._reader(part) as reader:
                    self._survey(reader)

    def messages(self, topics: Collection[str], start: float = 0.0) -> Generator[Raw, None, None]:
        """Those received from `start` on, in the order of their arrival."""
        if not any(self.sizes.get(topic) for topic in topics):
            return
        with self._refusing_damage():
            for part in self._parts:
                with self._reader(part) as reader:
                    wanted = [each for each in reader.connections if absolute(each.topic) in topics]
                    if not wanted:  # to rosbags, no connections means all of them
                        continue
                    for connection, time, data in reader.messages(wanted, int(start * 1e9) or None):
                        yield Raw(absolute(connection.topic), time / 1e9, connection, data)

    def listing(self) -> str:
        topics = (one_line(f"{topic} ({kind})") for topic, kind in sorted(self.types.items()))
        return ", ".join(topics) or "no topics"

    def _reader(self, part: Path) -> Any:
        return rosbag1.Reader(part) if self.is_ros1 else rosbag2.Reader(part)

    def _survey(self, reader: Any) -> None:
        for connection in reader.connections:
            topic = absolute(connection.topic)
            self.types[topic] = connection.msgtype
            self.sizes[topic] = self.sizes.get(topic, 0) + connection.msgcount
        self.end = max(self.end, reader.end_time / 1e9)
        self.distro = getattr(reader, "ros_distro", None)

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = error.strerror or one_line(error)
            raise InputError(f"{self.path}: cannot read the bag: {cause}") from None
        except Exception as error:  # damage surfaces from sqlite, zstd, struct, assertions...
            cause = one_line(error).rstrip(".") or type(error).__name__
            remedy = "rosbag reindex" if self.is_ros1 else "ros2 bag reindex' or 'mcap recover"
            raise InputError(
                f"{self.path}: the bag is damaged or unfinished ({cause}); '{remedy}' may mend it"
            ) from None


def _parts(path: Path) -> list[Path]:
    """A recorder that was killed leaves its numbered files with no metadata to list them."""
    if not path.is_dir() or (path / METADATA).exists():
        return [path]
    files = [entry for entry in path.iterdir() if entry.suffix in ROS2_SUFFIXES]
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda n: n[0].zfill(20), file.name))
