"""Each flaw in words, with its remedy."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from mhe_slam_ros.calibrate.corrections import FIX_MOUNT, MOUNT

_NAMES = {
    **dict.fromkeys(MOUNT, "a wrong mount of the landmark sensor"),
    **dict.fromkeys(FIX_MOUNT, "a wrong mount of the fixes' sensor"),
    "range_scale": "a range scale error",
    "distance_scale": "a wrong wheel radius",
    "turn_scale": "a wrong wheel separation",
}


def describe(
    flaws: Mapping[str, float],
    ambiguous: Mapping[str, Sequence[str]],
    new_mount: Sequence[float] | None,
    reference: str,
) -> list[str]:
    """`reference` is what the flaws were measured against."""
    lines: dict[tuple[str, ...], str] = {}
    for name, whose in (("odometry_delay", "odometry's"), ("sighting_delay", "observations'")):
        if delay := flaws.get(name):
            lines[name,] = (
                f"time offset: the {whose} stamps are about {abs(delay):.2g} s too "
                f"{'late' if delay > 0 else 'early'} by {reference}; correct them at the source"
            )
    if scale := flaws.get("range_scale"):
        lines["range_scale",] = (
            f"range scale error: ranges read {1 + scale:.3f} times the distance by {reference}; "
            "check the tag size or the sensor's calibration"
        )
    for name, verb in (("distance_scale", "travels"), ("turn_scale", "turns")):
        if scale := flaws.get(name):
            lines[name,] = (
                f"the robot {verb} {1 + scale:.2f} times as far as odometry says, "
                f"as with {_NAMES[name]}"
            )
    if offset := _offset(flaws, MOUNT):
        remedy = (
            f"landmarks.mount is now {new_mount}"
            if new_mount
            else "check its transform, or landmarks.mount"
        )
        lines[MOUNT] = f"wrong mount: the landmark sensor is off by {offset}; {remedy}"
    if offset := _offset(flaws, FIX_MOUNT):
        lines[FIX_MOUNT] = (
            f"by the odometry, the fixes' sensor is off by {offset}: "
            "check pose.mount, and whether the robot drifts sideways"
        )
    return [line + _doubt(names, flaws, ambiguous) for names, line in lines.items()]


def _offset(flaws: Mapping[str, float], names: Sequence[str]) -> str:
    parts = zip(names, ("m in x", "m in y", "rad"), strict=True)
    return ", ".join(f"{flaws[name]:+.3f} {unit}" for name, unit in parts if name in flaws)


def _doubt(
    names: Sequence[str], flaws: Mapping[str, float], ambiguous: Mapping[str, Sequence[str]]
) -> str:
    others = {_NAMES[other] for name in names if name in flaws for other in ambiguous.get(name, ())}
    if not others:
        return ""
    return (
        f". On this course {' or '.join(sorted(others))} would look the same: "
        "record one with straights and turns both ways"
    )
