"""In words: each flaw and what was done about it, and what the recording could not show."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from mhe_slam_ros.calibrate.constants import MIN_EXTENT, MOST_UNMATCHED
from mhe_slam_ros.calibrate.corrections import DELAYS, FIX_BIAS, FIX_MOUNT, MOUNT
from mhe_slam_ros.calibrate.samples import Samples
from mhe_slam_ros.core.measurements import Measurement, Observations

CAUSES = {
    **dict.fromkeys(MOUNT, "a wrong mount of the landmark sensor"),
    **dict.fromkeys(FIX_MOUNT, "a wrong mount of the fixes' sensor"),
    **dict.fromkeys(FIX_BIAS, "a steady error of the fixes"),
    "range_scale": "a range scale error",
    "range_offset": "a range offset",
    "distance_scale": "a wrong wheel radius",
    "turn_scale": "a wrong wheel separation",
}


def describe(
    flaws: Mapping[str, float],
    written: Mapping[str, tuple[str, Any]],
    doubts: Mapping[str, str],
    reference: str,
) -> list[str]:
    """`doubts` says why a flaw is not `written`, and `reference` what it was measured against."""
    lines: dict[tuple[str, ...], str] = {}
    for name, whose in zip(DELAYS, ("odometry's", "observations'", "fixes'"), strict=True):
        if delay := flaws.get(name):
            how = f"{abs(delay):.2g} s too {'late' if delay > 0 else 'early'}"
            lines[name,] = f"time offset: the {whose} stamps are about {how}"
    if scale := flaws.get("range_scale"):
        lines["range_scale",] = (
            f"range scale error: ranges read {1 + scale:.3f} times the distance by {reference}, "
            "as with a wrong tag size"
        )
    if excess := flaws.get("range_offset"):
        how = f"{abs(excess):.3f} m too {'long' if excess > 0 else 'short'}"
        lines["range_offset",] = f"range offset: ranges read {how} by {reference}"
    for name, verb in (("distance_scale", "travels"), ("turn_scale", "turns")):
        if scale := flaws.get(name):
            lines[name,] = (
                f"the robot {verb} {1 + scale:.2f} times as far as odometry says, "
                f"as with {CAUSES[name]}"
            )
    for mount, sensor in ((MOUNT, "landmark sensor"), (FIX_MOUNT, "fixes' sensor")):
        for is_written in (True, False):
            names = tuple(name for name in mount if (name in written) == is_written)
            if offset := _offset(flaws, mount, names):
                lines[names] = f"wrong mount: the {sensor} is off by {offset}"

    def remedy(names: Sequence[str]) -> str:
        if done := [written[name] for name in names if name in written]:
            return "{} is now {}".format(*done[0])
        reasons = dict.fromkeys(doubts[name] for name in names if name in flaws)
        return "not corrected, because " + ", and ".join(reasons)

    described = [f"{line}; {remedy(names)}" for names, line in lines.items()]
    if offset := _offset(flaws, FIX_BIAS, FIX_BIAS):
        described.append(
            f"by {reference}, the fixes are steadily off by {offset}: pose.limit_xy covers that"
        )
    return described


def _offset(flaws: Mapping[str, float], mount: Sequence[str], names: Sequence[str]) -> str:
    units = dict(zip(mount, ("m in x", "m in y", "rad"), strict=False))
    return ", ".join(f"{flaws[name]:+.3f} {units[name]}" for name in names if name in flaws)


def shortcomings(samples: Samples, is_one_map: bool) -> list[str]:
    """Of the recording itself."""
    warnings, ticks = [], samples.odometry.ticks
    if samples.odometry.extent < MIN_EXTENT:
        warnings.append("the robot hardly moves: record it while it drives")
    if samples.cut_short:
        warnings.append(f"only the first {ticks[-1] - ticks[0]:.0f} s were used")
    if samples.sightings and not is_one_map:
        warnings.append(
            "with few fixes or none, errors that last longer than a pass by a landmark cannot be "
            "seen: the limits may be too small"
        )
    return warnings


def unmatched(measurements: Iterable[Measurement]) -> list[str]:
    """Of the sightings without IDs, if many are left out."""
    ids = [id for each in measurements if isinstance(each, Observations) for id in each.ids]
    if ids.count(None) <= MOST_UNMATCHED * len(ids):
        return []
    return [
        f"{ids.count(None):,} of {len(ids):,} observations match no landmark, and are left out. "
        "Unless they are clutter, the limits are too small: start from larger sigmas"
    ]


def blind_spots(samples: Samples, reference: str) -> list[str]:
    """For the printed config, which outlives the warnings."""
    if reference == "fixes":
        return [
            "A steady error of the fixes cannot be seen without truth or anchors. If the receiver "
            "can have one, add it to pose.limit_xy: every bound rests on that limit."
        ]
    if reference == "odometry" and samples.sightings:
        return [
            "A steady error of the ranges or of the distance driven cannot be seen without fixes, "
            "anchors or truth. The limits do not cover one that both share."
        ]
    return []
