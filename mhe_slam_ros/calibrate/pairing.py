"""One landmark sensor and one source of fixes: the corrections borne out, and the noise left."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mhe_slam_ros.calibrate import advice
from mhe_slam_ros.calibrate.constants import NEAR_A_POSITION
from mhe_slam_ros.calibrate.corrections import FIX_BIAS, GROUPS
from mhe_slam_ros.calibrate.drift import odometry_figures
from mhe_slam_ros.calibrate.figures import reading_figures
from mhe_slam_ros.calibrate.growth import with_growth
from mhe_slam_ros.calibrate.reach import is_misfit, range_figures
from mhe_slam_ros.calibrate.samples import NotEnoughData, Samples, nearest
from mhe_slam_ros.calibrate.shared_errors import bias_figures
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.calibrate.study import study
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.measurements import Anchor
from mhe_slam_ros.report.run import Truth


class Finding(NamedTuple):
    measured: dict[str, Any]  # parameters, named as if the robot had no other sensors
    flaws: dict[str, float]
    warnings: list[str]
    reference: str
    blind_spots: list[str]
    path: Array  # rows of stamp, x, y and theta, where position fixes hold it


def measure(
    samples: Samples, truth: Truth, anchors: Iterable[Anchor], groups: Collection[str] = GROUPS
) -> Finding:
    """Of the parameters in `groups`. The others are settled, and their flaws stay uncorrected."""
    config, studied = samples.config, study(samples, truth, anchors)
    best, _, found, doubts, reference, is_one_map = studied
    own = {flaw for group in groups for flaw in GROUPS[group]}

    # The figures must cover the flaws that are not corrected.
    uncorrected = {*doubts, *(found.keys() - own)} - set(FIX_BIAS)
    final = best.with_only(found.keys() - uncorrected)
    if misfit := is_misfit(samples, final.sigmas):
        doubts = dict.fromkeys(found, "the observations would fit badly even so") | doubts
        final = final.with_only(FIX_BIAS)
    graded, growths = with_growth(final)
    figures, notes = reading_figures(graded, growths, studied, groups)
    if "odometry" in groups:
        of_odometry, more = odometry_figures(final, graded, growths, is_one_map)
        figures, notes = of_odometry | figures, more + notes
    if not figures:
        raise NotEnoughData("too few fixes and sightings to measure any noise")
    mended = final.state.corrections
    samples = replace(samples, sightings=samples.sightings_corrected(mended))
    figures |= range_figures(samples, graded if is_one_map else None, config.updated(figures))
    figures |= bias_figures(graded, studied)
    if reference != "truth" and mended.odometry_delay and "sighting_delay" not in doubts:
        mended = mended.by_likeliest_clock(has_sightings=bool(best.problem.samples.sightings))
        found = {name: found[name] for name in found if name in uncorrected}
        found |= mended.nonzero()
    written = mended.parameters(config)
    figures |= dict(written.values())
    measured = {name: value for name, value in figures.items() if name.split(".")[0] in groups}

    found = {name: size for name, size in found.items() if name in own}
    warnings = advice.describe(found, written, doubts, f"the {reference}") + notes
    if misfit:
        warnings.insert(
            0,
            "the observations hardly fit the path, so these figures say little: check that they "
            "are in metres and radians, counter-clockwise, with the right IDs",
        )
    sources = [source for source in final.sigmas if source.split(".")[0] in groups]
    if unmeasured := [source for source in sources if source not in figures]:
        warnings.append(f"the recording does not determine {', '.join(unmeasured)}: left as given")
    warnings += advice.shortcomings(samples, is_one_map)
    path = _held_path(graded, final.state.corrections.odometry_delay - mended.odometry_delay)
    blind_spots = advice.blind_spots(samples, reference)
    return Finding(measured, found, warnings, reference, blind_spots, path)


def _held_path(fit: Smoother, lag: float) -> Array:
    """`lag` leads from the fit's clock to the one that is taken to be right."""
    ticks, fixes = fit.problem.samples.odometry.ticks, fit.problem.samples.positions.stamps
    path = np.column_stack([ticks + lag, fit.state.poses])
    return path[abs(fixes[nearest(fixes, ticks)] - ticks) <= NEAR_A_POSITION if len(fixes) else []]
