"""From a recording to parameters, one sensor after another.

The best landmark sensor and the best source of fixes are fitted together, and settle the odometry.
Each other landmark sensor is then fitted with those fixes, and each other source against that path,
so that all come out on one clock and in one frame.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from mhe_slam_ros.calibrate import advice, segments
from mhe_slam_ros.calibrate.constants import MIN_FIXES
from mhe_slam_ros.calibrate.corrections import GROUPS
from mhe_slam_ros.calibrate.envelope import rounded
from mhe_slam_ros.calibrate.figures import least_sigma, stated_figure
from mhe_slam_ros.calibrate.naming import with_ids
from mhe_slam_ros.calibrate.pairing import Finding, measure
from mhe_slam_ros.calibrate.samples import NotEnoughData, Samples, collect, first_part
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.measurements import Anchor, Fix, Heading, Measurement, Observations
from mhe_slam_ros.report.run import Truth

_PARAMETER = re.compile(r"\b(landmarks|pose)\.(?=[a-z])")


@dataclass(frozen=True)
class Calibration:
    measured: dict[str, Any]  # parameters, by their dotted names
    flaws: dict[str, float]  # the `Corrections` that are evidently not zero; `NAME.` for a sensor's
    warnings: list[str]
    reference: str  # see `Study`
    blind_spots: list[str]  # the steady errors that this reference cannot show


def calibrate(
    measurements: Iterable[Measurement],
    config: Config,
    truth: Truth | None = None,
    anchors: Iterable[Anchor] = (),
) -> Calibration:
    """`config` says what is measured, and how it is mounted and corrected."""
    truth, anchors = truth or Truth(), list(anchors)
    robot = _Robot(measurements, config, anchors)
    (sensor, *sensors), (source, *sources) = robot.best_sensors(anchors), robot.best_sources()
    samples = robot.samples(sensor, source)
    first = measure(samples, truth, anchors)
    robot.take(first, sensor, source)
    if not (config.pose.sensors or samples.positions or samples.headings):
        robot.measured["pose.fuse"] = "none"

    for other in sensors:
        try:
            robot.take(measure(robot.samples(other, source), truth, anchors, ["landmarks"]), other)
        except NotEnoughData:
            robot.warnings.append(f"too few sightings by '{other}' to measure it: left as given")
    for other in sources:
        try:
            robot.take(_further_source(robot, other, source, first, truth), source=other)
        except NotEnoughData:
            whose = f"'{other}'" if other else "the heading sensor"
            robot.warnings.append(f"too few fixes by {whose} to measure it: left as given")
    warnings, blind_spots = (list(dict.fromkeys(each)) for each in (robot.warnings, robot.spots))
    return Calibration(robot.measured, robot.flaws, warnings, first.reference, blind_spots)


def _further_source(robot: _Robot, name: str, best: str, first: Finding, truth: Truth) -> Finding:
    samples = robot.samples(None, name)
    if first.reference == "truth" or not (samples.positions and len(first.path)):
        return measure(samples, truth, [], ["pose"])
    found = measure(samples, Truth(first.path), [], ["pose"])
    if found.reference != "truth":
        return found
    if "pose.limit_xy" in found.measured:
        # The path is only as good as the source that it rests on.
        of_path = robot.config.pose_sensors[best].limit("pose.limit_xy")
        found.measured["pose.limit_xy"] = rounded(found.measured["pose.limit_xy"] + of_path)
    warnings = [each.replace("the truth", f"'{best}'") for each in found.warnings]
    return found._replace(warnings=warnings)


class _Robot:
    """A recording by sensor, and what is known of each so far."""

    def __init__(
        self, measurements: Iterable[Measurement], config: Config, anchors: list[Anchor]
    ) -> None:
        self._given = config
        kept, self._cut_short = first_part(measurements, config)
        self._measurements = with_ids(kept, config, anchors)
        self._owners = [_owner(each, config) for each in self._measurements]
        self.measured: dict[str, Any] = {}
        self.flaws: dict[str, float] = {}
        self.warnings = advice.unmatched(self._measurements)
        self.spots: list[str] = []

    @property
    def config(self) -> Config:
        return self._given.updated(self.measured)

    def samples(self, sensor: str | None, source: str) -> Samples:
        """As if it had no other sensors. Among named sources, "" is the heading sensor."""
        wanted = (None, ("landmarks", sensor), ("pose", source))
        own = (m for m, of in zip(self._measurements, self._owners, strict=True) if of in wanted)
        return replace(collect(own, self._alone(sensor, source)), cut_short=self._cut_short)

    def best_sensors(self, anchors: list[Anchor]) -> list[str]:
        """By how often they see anchors, and then anything."""
        known = {anchor.id for anchor in anchors}
        counts = {name: [0, 0] for name in self._given.landmark_sensors}
        for each, owner in zip(self._measurements, self._owners, strict=True):
            if owner and isinstance(each, Observations):
                counts[owner[1]][0] += len(known.intersection(each.ids))
                counts[owner[1]][1] += len(each.ids)
        return sorted(counts, key=counts.__getitem__, reverse=True)

    def best_sources(self) -> list[str]:
        """By the noise of their positions: as measured, reported or stated, whichever is worst."""

        def noise(source: str) -> float:
            samples, name = self.samples(None, source), "pose.sigma_xy"
            if len(samples.positions) < MIN_FIXES:
                return float("inf")
            fit = Smoother(*segments.path_alone(samples, None), {}).settle()
            stated = stated_figure(samples.config, [name])[0]
            return float(max(fit.sigmas[name], least_sigma(fit, name), stated))

        names = list(self._given.pose_sensors)
        compass = [""] if self._given.pose.sensors and ("pose", "") in self._owners else []
        return (sorted(names, key=noise) if len(names) > 1 else names) + compass

    def take(self, found: Finding, sensor: str = "", source: str = "") -> None:
        """Under the names of its sensors. A figure that is off and was off is left out."""
        names, before = {"landmarks": sensor, "pose": source}, self.config
        given = self._alone(sensor or None, source).to_dict()

        def renamed(text: str) -> str:
            return _PARAMETER.sub(lambda at: named.parameter(at[1], names[at[1]], "") + ".", text)

        for name, value in found.measured.items():
            if value or given[name]:
                self.measured[renamed(name)] = value
            if name.startswith("pose.") and not source and value:
                # The heading sensor's figures are also those of each source that has none.
                for other in self._given.pose.sensors or ():
                    kept = before.pose_sensors[other].limit(name)
                    self.measured.setdefault(name.replace(".", f".{other}."), kept)
        for flaw, size in found.flaws.items():
            owner = names.get(next(group for group in GROUPS if flaw in GROUPS[group]))
            self.flaws[f"{owner}.{flaw}" if owner else flaw] = size
        whose = " with ".join(filter(None, (sensor, source)))
        self.warnings += [f"{whose}: " * bool(whose) + renamed(each) for each in found.warnings]
        self.spots += map(renamed, found.blind_spots)

    def _alone(self, sensor: str | None, source: str) -> Config:
        sensors = self.config.landmark_sensors
        config = next(iter(sensors.values())) if sensor is None else sensors[sensor]
        if source in config.pose_sensors:
            return config.pose_sensors[source]
        return replace(config, pose=replace(config.pose, sensors=None), _of_sensors=())


def _owner(measurement: Measurement, config: Config) -> tuple[str, str] | None:
    """The group and the name of its sensor; None for odometry."""
    if isinstance(measurement, Heading):
        return "pose", ""
    if not isinstance(measurement, (Fix, Observations)):
        return None
    group = "pose" if isinstance(measurement, Fix) else "landmarks"
    sensors = config.pose_sensors if group == "pose" else config.landmark_sensors
    return group, named.pick({name: name for name in sensors}, measurement.sensor, group)
