"""The search for flaws, in its order: first the path by itself, then with the landmarks."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.calibrate import segments
from mhe_slam_ros.calibrate.constants import MIN_EXTENT, MIN_FIXES, MIN_SIGHTINGS
from mhe_slam_ros.calibrate.corrections import (
    FIX_BIAS,
    FIX_MOUNT,
    MOUNT,
    ODOMETRY_SCALES,
    RANGE_LINE,
)
from mhe_slam_ros.calibrate.first_guess import guess_landmarks, guess_on_anchors
from mhe_slam_ros.calibrate.flaws import Search
from mhe_slam_ros.calibrate.samples import NotEnoughData, Samples
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.measurements import Anchor
from mhe_slam_ros.report.run import Truth
from mhe_slam_ros.report.score import Places


class Study(NamedTuple):
    best: Smoother  # the fit with the flaws taken out
    path: Array  # the poses as they were fitted without the landmarks
    flaws: dict[str, float]
    doubts: dict[str, str]  # why a flaw should not be corrected
    reference: str  # what all was measured against: `truth`, `anchors`, `fixes` or `odometry`
    is_one_map: bool


def study(samples: Samples, truth: Truth, anchors: Iterable[Anchor]) -> Study:
    problem, state = segments.path_alone(samples, truth.trajectory)
    reference = "fixes" if len(samples.positions) >= MIN_FIXES else "odometry"
    known = {anchor.id: (anchor.x, anchor.y) for anchor in anchors}
    if problem.known_poses.any():
        reference, known = "truth", known | dict(truth.landmarks)

    search = Search(Smoother(problem, state, {}))
    if reference != "odometry":
        _study_path(search, reference)
    found = search.best.state.corrections.nonzero()
    # The estimator's base is where the fixes put it, and the landmark mount must refer to that.
    path = search.best.with_only(found.keys() - (() if reference == "truth" else FIX_MOUNT))

    start, reference, is_one_map = _with_landmarks(path, samples, known, reference)
    search.restart(start or path)
    if start:
        _study_landmarks(search, reference, has_path=bool(path.residuals))
    elif len(samples.headings) >= MIN_FIXES:
        search.best.settle()
    elif reference == "odometry":
        raise NotEnoughData(
            "nothing to compare the odometry with: it takes fixes, truth, or landmarks that are "
            f"seen at least {MIN_SIGHTINGS} times"
        )
    found |= search.best.state.corrections.nonzero()
    doubts = _with_undetermined(search.doubts, found, samples, reference)
    return Study(search.best, path.state.poses, found, doubts, reference, is_one_map)


def _study_path(search: Search, reference: str) -> None:
    """Odometry against the fixes or the truth."""
    samples = search.best.settle().problem.samples
    search.try_delay("odometry_delay")
    biases = FIX_BIAS if reference == "truth" and samples.positions else ()
    candidates = [*ODOMETRY_SCALES, *biases, *FIX_MOUNT[: 3 if samples.headings else 2]]
    if reference == "truth" and (samples.positions or samples.headings):
        search.try_with_delay(candidates, "fix_delay")
    else:
        search.try_corrections(candidates)
    search.conclude()


def _with_landmarks(
    path: Smoother, samples: Samples, known: Places, reference: str
) -> tuple[Smoother | None, str, bool]:
    """A first guess, if there are landmarks; the reference; and whether they are in one map."""
    problem, state, located = path.problem, path.state, np.zeros(0)
    sigmas = path.sigmas if path.residuals else {}
    if reference != "odometry":
        located = np.union1d(samples.positions.stamps, samples.odometry.ticks[problem.known_poses])
    if reference != "truth" and known.keys() & set(samples.ids):
        short = guess_landmarks(*segments.short_maps(problem, state, samples))
        poses, anchored = guess_on_anchors(*short, known, has_fixes=reference == "fixes")
        on_anchors = short[1]._replace(poses=poses)
        if len(anchored) and (
            whole := segments.one_map(
                problem, on_anchors, samples, np.union1d(located, anchored), known
            )
        ):
            # The fixes' errors may be far larger than the path alone could show.
            return Smoother(*guess_landmarks(*whole), {}), "anchors", True
    whole = segments.one_map(problem, state, samples, located, known)
    problem, state = whole or segments.short_maps(problem, state, samples)
    if not problem.samples.sightings:
        return None, reference, bool(whole)
    return Smoother(*guess_landmarks(problem, state), sigmas), reference, bool(whole)


def _study_landmarks(search: Search, reference: str, has_path: bool) -> None:
    """Sightings against the path. Where no fixes have judged the odometry, they do."""
    samples = search.best.settle().problem.samples
    candidates = [] if has_path else list(ODOMETRY_SCALES)
    if reference == "anchors" and samples.positions:
        candidates += FIX_BIAS
    if samples.model.has_range and reference != "odometry":
        candidates += RANGE_LINE
    candidates += MOUNT[: 3 if samples.model.has_direction else 2]
    if samples.odometry.extent >= MIN_EXTENT or search.best.state.corrections.sighting_delay:
        search.try_with_delay(candidates, "sighting_delay")
    search.conclude()


def _with_undetermined(
    doubts: dict[str, str], found: dict[str, float], samples: Samples, reference: str
) -> dict[str, str]:
    """Adds the flaws that these sensors could not settle on any course."""
    doubts = dict(doubts)
    if reference == "odometry":
        doubts["distance_scale"] = "only fixes or anchors can tell it from a range scale error"
        if any(name in doubts and name in found for name in ODOMETRY_SCALES):
            reason = "only the odometry shows it, and that has a flaw of its own"
            doubts = dict.fromkeys(MOUNT[:2], reason) | doubts
    has_heading = reference == "truth" or samples.positions or samples.headings
    if not has_heading and abs(found.get("mount_theta", 0.0)) < CONSTANTS.most_veer:
        doubts["mount_theta"] = "without fixes a robot that drifts sideways looks the same"
    if reference != "truth":
        reason = (
            "only the odometry shows it: check pose.mount, and whether the robot drifts sideways"
        )
        doubts |= dict.fromkeys(FIX_MOUNT, reason)
    for group, mount in (("landmarks", MOUNT), ("pose", FIX_MOUNT)):
        if group in samples.mounts_from_data:
            doubts |= dict.fromkeys(mount, "it comes from the recording: check its transform")
    return {name: reason for name, reason in doubts.items() if name in found}
