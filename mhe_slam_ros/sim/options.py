"""What can be chosen about a simulated run: the one source of keywords, flags and help."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mhe_slam_ros.core.config import schema
from mhe_slam_ros.core.config.schema import choice, flag, integer, number
from mhe_slam_ros.core.config.sensors import LandmarkParameters
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_LANDMARKS
from mhe_slam_ros.sim.faults import KINDS, Fault, Faults, parse_fault, usage

SCENARIOS = ("circle", "corridor", "field")


def _numbers(parts: str, help: str) -> Any:
    """A list of numbers that remembers what its parts are called, for the command line."""
    names = tuple(parts.split())
    declared = schema.vector(names, help)
    return dataclasses.field(default=None, metadata={**declared.metadata, "parts": names})


def _like(name: str, section: type, help: str) -> Any:
    """An option that takes the values of one of the estimator's parameters."""
    spec = dataclasses.replace(dict(schema.specs(section))[name], help=help)
    return dataclasses.field(default=spec.default, metadata={"spec": spec})


def _texts(help: str) -> Any:
    def convert(value: Any) -> tuple[str, ...]:
        texts = [value] if isinstance(value, str) else value
        if not isinstance(texts, (list, tuple)) or not all(isinstance(each, str) for each in texts):
            raise ValueError("a text or a list of texts")
        return tuple(texts)

    return dataclasses.field(default=None, metadata={"spec": schema.Spec(None, help, convert)})


@dataclass(frozen=True, kw_only=True)
class Options:
    """Times are seconds from the start of the run; displacements are in the map frame."""

    seed: int = integer(0, "Seed of all noise, and of the layout of `field`.", 0, 2**53)
    laps: float | None = number(None, "Length of the run, in laps or passes of the corridor.")
    duration: float | None = number(None, "Length of the run, in seconds.")
    noise: str = choice(
        ("gaussian", "none", "edge", "one_sided"),
        "Gaussian cut off at the limits, none, at the limits, or at the limits and to one side.",
    )
    noise_scale: float = number(1.0, "Factor on all noise, sigmas and limits.", 0.001, 10.0)

    model: str = _like("model", LandmarkParameters, "What the landmark sensor measures.")
    mount: tuple[float, ...] | None = _numbers("x y theta", "The landmark sensor on the base.")
    fixes: str = choice(("full", "position", "heading", "none"), "What a fix measures.")
    fix_period: float = number(0.1, "Seconds between fixes, rounded to ticks of 0.1 s.", 0.1)
    fix_mount: tuple[float, ...] | None = _numbers("x y theta", "The fix's sensor on the base.")
    anchors: int = integer(0, "How many landmarks are surveyed.", 0, MAX_LANDMARKS)
    no_ids: bool = flag(False, "The landmark sensor does not tell which landmark it sees.")

    faults: tuple[str, ...] | None = _texts(
        "Any number of faults, each as 'KIND SIZES start=N seconds=N', where the times may be "
        f"left out. The kinds: {', '.join(map(usage, KINDS))}."
    )
    outage: tuple[float, ...] | None = _numbers("start seconds", "A stretch with no fixes.")
    misread_ids: float = number(0.0, "Share of sightings with another landmark's ID.", 0.0, 1.0)
    phantoms: float = number(0.0, "Chance in each tick of a landmark that is not there.", 0.0, 1.0)
    fix_jump: tuple[float, ...] | None = _numbers(
        "start seconds dx dy", "A stretch in which the fixes are displaced."
    )
    wheel_slip: tuple[float, ...] | None = _numbers(
        "start seconds speed", "A stretch in which odometry reads too fast, by `speed` in m/s."
    )
    moved_landmark: tuple[float, ...] | None = _numbers(
        "time id dx dy", "A landmark that is moved during the run."
    )
    carried: tuple[float, ...] | None = _numbers(
        "time dx dy dtheta", "A jump of the robot that odometry does not notice."
    )
    initial_pose_error: tuple[float, ...] | None = _numbers(
        "dx dy dtheta", "How wrong the config's `initial_pose` is."
    )
    no_initial_pose: bool = flag(False, "Leave `initial_pose` out of the config.")

    def __post_init__(self) -> None:
        schema.convert_in_place(self)
        if self.laps is not None and self.duration is not None:
            raise InputError("give 'laps' or 'duration', not both")
        if self.no_initial_pose and self.initial_pose_error:
            raise InputError("give 'initial_pose_error' or 'no_initial_pose', not both")
        for name in ("outage", "fix_jump", "wheel_slip"):
            stretch = getattr(self, name)
            if stretch and stretch[1] <= 0:
                raise InputError(f"'{name}' must last longer than 0 s, not {stretch[1]:g}")
        for text in self.faults or ():
            parse_fault(text)

    @cached_property
    def all_faults(self) -> Faults:
        """Those of `faults`, and those that have an option of their own."""
        faults = [parse_fault(text) for text in self.faults or ()]
        stretches = {
            "outage": self.outage,
            "fix_offset": self.fix_jump,
            "wheel_slip": self.wheel_slip,
        }
        for kind, parts in stretches.items():
            if parts:
                faults.append(Fault(kind, parts[2:], start=parts[0], seconds=parts[1]))
        for kind, parts in {"moved": self.moved_landmark, "carried": self.carried}.items():
            if parts:
                faults.append(Fault(kind, parts[1:], start=parts[0]))
        return Faults(faults)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Options:
        options: Options = schema.build(cls, values)
        return options
