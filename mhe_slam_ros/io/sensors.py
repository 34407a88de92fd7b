"""The sensors of a config, as inputs: live, in a bag or in a log folder."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations

from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import NOISE_NAMES
from mhe_slam_ros.core.models.landmarks import MODELS


@dataclass(frozen=True, eq=False)
class Source:
    """One sensor. `config` is that of a robot that has no other of its `group`."""

    group: str  # of parameters: odometry, landmarks, pose or heading
    name: str  # "" unless it is one of `landmarks.sensors` or `pose.sensors`
    config: Config

    @property
    def label(self) -> str:
        """Such as `odometry`, or `landmarks.front`."""
        return self.parameter("")

    @property
    def topic(self) -> str | None:
        topic: str | None = getattr(self.config, self.group).topic
        return topic

    @property
    def is_used(self) -> bool:
        return self.group in ("odometry", "landmarks") or self.config.pose.fuse != "none"

    @property
    def gives_positions(self) -> bool:
        return self.group == "pose" and self.config.pose.fuse in ("full", "position")

    @property
    def needs_ids(self) -> bool:
        return self.config.landmarks.association == "id"

    @property
    def without_ids(self) -> str:
        """The remedy for input that has none."""
        models = "" if self._gives_places else ", with the range_bearing or position model"
        return f"for landmarks without IDs, set '{self.parameter('association')}: nearest'{models}"

    @property
    def _gives_places(self) -> bool:
        return MODELS[self.config.landmarks.model].sightings_to_fix == 1

    @property
    def is_expected(self) -> bool:
        """Whether the user has asked for it. Any other is used if it is there."""
        return bool(self.name) or self.topic != getattr(Config(), self.group).topic

    def parameter(self, leaf: str) -> str:
        return named.parameter(self.group, self.name, leaf)


def landmark_sources(config: Config) -> dict[str, Source]:
    return {name: Source("landmarks", name, own) for name, own in config.landmark_sensors.items()}


def pose_sources(config: Config) -> dict[str, Source]:
    return {name: Source("pose", name, own) for name, own in config.pose_sensors.items()}


def topic_sources(config: Config) -> dict[Source, str]:
    """The topic of each sensor that is used, with the odometry's first."""
    sources = [
        Source("odometry", "", config),
        *landmark_sources(config).values(),
        *pose_sources(config).values(),
        Source("heading", "", config),
    ]
    return {source: source.topic for source in sources if source.topic and source.is_used}


def check_distinct(topics: Mapping[Source, str]) -> None:
    """A measurement that two sensors both took would count twice, and with the wrong mount once."""
    for one, other in combinations(topics, 2):
        if one.group == other.group and topics[one] == topics[other] and _overlap(one, other):
            raise InputError(
                f"the sensors '{one.name}' and '{other.name}' would both read {topics[one]}; "
                f"set '{other.parameter('topic')}'"
            )


def usable_figures(sources: Iterable[Source], offered: Collection[str]) -> tuple[list[str], str]:
    """Of the `offered` sigmas and limits, those for these sensors' models. A warning if none is."""
    parts = {part for each in sources for part in MODELS[each.config.landmarks.model].noise}
    suited = [name for name in NOISE_NAMES if name.partition("_")[2] in parts]
    usable = [name for name in suited if name in offered]
    unsuited = [name for name in NOISE_NAMES if name in offered]
    if usable or not unsuited:
        return usable, ""
    return [], f"'{unsuited[0]}' is not read; the model has only {', '.join(suited)}"


def _overlap(one: Source, other: Source) -> bool:
    if one.group == "pose":
        return {one.config.pose.fuse, other.config.pose.fuse} != {"position", "heading"}
    first, second = one.config.landmarks, other.config.landmarks
    picks = ((first.frames, second.frames), (first.fields.list, second.fields.list))
    return not any(mine and theirs and mine != theirs for mine, theirs in picks)
