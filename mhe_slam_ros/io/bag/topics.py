"""Which of a bag's topics feeds which input, and how its messages fared."""

from __future__ import annotations

from dataclasses import dataclass

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.bag.storage import Storage, absolute, one_line
from mhe_slam_ros.io.messages import NoGpsFix
from mhe_slam_ros.io.sensors import Source, check_distinct, topic_sources

# Empty lists and a GPS with no fix are not faults, so a topic of those may have a stray one.
_STRAY_FAULTS = 2


def choose_topics(storage: Storage, config: Config, warnings: list[str]) -> dict[Source, str]:
    """The topic of each input that the bag has, the odometry's first.

    Only a default name may be absent.
    """
    names = topic_sources(config)
    check_distinct({source: absolute(name) for source, name in names.items()})
    chosen = {}
    for source, name in names.items():
        topic, parameter = absolute(name), f"'{source.parameter('topic')}'"
        optional = source.group != "odometry"
        if storage.sizes.get(topic):
            chosen[source] = topic
        elif topic in storage.types:
            if not optional:
                raise InputError(f"{storage.path}: topic {topic} ({parameter}) has no messages")
            warnings.append(f"{storage.path}: topic {topic} ({parameter}) has no messages")
        elif source.is_expected or not optional:
            raise InputError(
                f"{storage.path}: no topic {quote(name)} ({parameter}); the bag has "
                f"{storage.listing()}"
            )
        elif source.group == "landmarks":
            warnings.append(
                f"{storage.path}: no topic {quote(name)} ({parameter}), so nothing will be mapped; "
                f"the bag has {storage.listing()}"
            )
    return chosen


@dataclass
class Tally:
    """Of one input's messages."""

    source: Source
    topic: str
    messages: int = 0
    used: int = 0  # those that gave a measurement
    dropped: int = 0
    faults: int = 0  # those dropped for a cause other than no GPS fix
    cause: InputError | None = None  # of the first fault

    def drop(self, cause: InputError) -> None:
        self.dropped += 1
        if not self.faults:
            self.cause = cause
        self.faults += not isinstance(cause, NoGpsFix)

    def verdict(self, storage: Storage) -> str | None:
        """A warning, if one is due. Raises `InputError` if faults left nothing of the topic."""
        where = self._where(storage)
        if not self.used and (self.faults > _STRAY_FAULTS or self.faults == self.messages > 0):
            raise self.unusable(storage)
        if self.dropped:
            return f"{where}: {self.dropped} of {self.messages} messages dropped: {self.cause}"
        if self.used:
            return None
        hint = f"; see '{self.source.parameter('frames')}'" if self.is_tf(storage) else ""
        return f"{where}: nothing is detected{hint}"

    def is_tf(self, storage: Storage) -> bool:
        return storage.types[self.topic].lower().endswith("/tfmessage")

    def unusable(self, storage: Storage) -> InputError:
        cause = self.cause or "the bag lists messages that it does not hold"
        return InputError(f"{self._where(storage)}: no message can be used: {cause}")

    def _where(self, storage: Storage) -> str:
        return f"{storage.path}: topic {one_line(self.topic)}"
