"""From a recording to parameters: the corrections that it bears out, and the noise left over."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from mhe_slam_ros.calibrate import advice
from mhe_slam_ros.calibrate.corrections import (
    FIX_BIAS,
    FIX_MOUNT,
)
from mhe_slam_ros.calibrate.figures import is_misfit, noise_figures, range_figures, stated_larger
from mhe_slam_ros.calibrate.samples import NotEnoughData, collect
from mhe_slam_ros.calibrate.study import study
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.measurements import Anchor, Measurement
from mhe_slam_ros.report.run import Truth


@dataclass(frozen=True)
class Calibration:
    measured: dict[str, Any]  # parameters, by their dotted names
    flaws: dict[str, float]  # the `Corrections` that are evidently not zero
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
    samples = collect(measurements, config)
    best, path, found, doubts, reference, is_one_map = study(samples, truth or Truth(), anchors)

    # The figures must cover the flaws that are not corrected.
    uncorrected = {*doubts, *FIX_MOUNT} - set(FIX_BIAS)
    final = best.with_only(found.keys() - uncorrected)
    if misfit := is_misfit(samples, final.sigmas):
        doubts = dict.fromkeys(found, "the observations would fit badly even so") | doubts
        final = final.with_only(FIX_BIAS)
    has_second_opinion = is_one_map and reference != "anchors"
    figures, notes = noise_figures(final, path if has_second_opinion else None)
    if not figures:
        raise NotEnoughData("too few fixes and sightings to measure any noise")
    # Short maps miss the errors that depend on the viewpoint, so they give only the least figures.
    if not is_one_map and (kept := stated_larger(figures, config)):
        figures |= kept
        notes.append(
            f"without fixes or anchors, {', '.join(kept)} cannot be lowered: left as given"
        )
    mended = final.state.corrections
    samples = replace(samples, sightings=samples.sightings_corrected(mended))
    measured: dict[str, Any] = figures | range_figures(
        samples, final if is_one_map else None, config.updated(figures)
    )
    if reference != "truth" and mended.odometry_delay and "sighting_delay" not in doubts:
        mended = mended.by_likeliest_clock(has_sightings=bool(best.problem.samples.sightings))
        found = {name: found[name] for name in found if name in uncorrected}
        found |= mended.nonzero()
    written = mended.parameters(config)
    measured |= dict(written.values())
    if not (samples.positions or samples.headings):
        measured["pose.fuse"] = "none"

    warnings = advice.describe(found, written, doubts, f"the {reference}") + notes
    if misfit:
        warnings.insert(
            0,
            "the observations hardly fit the path, so these figures say little: check that they "
            "are in metres and radians, counter-clockwise, with the right IDs",
        )
    if unmeasured := [source for source in final.sigmas if source not in figures]:
        warnings.append(f"the recording does not determine {', '.join(unmeasured)}: left as given")
    warnings += advice.shortcomings(samples, is_one_map)
    return Calibration(measured, found, warnings, reference, advice.blind_spots(samples, reference))
