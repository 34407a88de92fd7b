"""The steps of a calibration: first the path by itself, then with the landmarks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from mhe_slam_ros.calibrate import advice, segments
from mhe_slam_ros.calibrate.constants import MIN_EXTENT, MIN_FIXES, MIN_SIGHTINGS
from mhe_slam_ros.calibrate.corrections import FIX_MOUNT, MOUNT, ODOMETRY_SCALES, Corrections
from mhe_slam_ros.calibrate.figures import is_misfit, noise_figures, range_figures
from mhe_slam_ros.calibrate.first_guess import guess_facing, guess_landmarks
from mhe_slam_ros.calibrate.flaws import Search
from mhe_slam_ros.calibrate.problem import Problem, State
from mhe_slam_ros.calibrate.samples import NotEnoughData, Samples, collect
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import IDENTITY, compose, wrap
from mhe_slam_ros.core.measurements import Measurement
from mhe_slam_ros.report.run import Truth


@dataclass(frozen=True)
class Calibration:
    measured: dict[str, Any]  # parameters, by their dotted names
    flaws: dict[str, float]  # the `Corrections` that are evidently not zero
    warnings: list[str]
    used_truth: bool


def calibrate(
    measurements: Iterable[Measurement], config: Config, truth: Truth | None = None
) -> Calibration:
    """`config` says what is measured, and how it is mounted. Its noise figures are not used."""
    samples, truth = collect(measurements, config), truth or Truth()
    path, state = segments.path_alone(samples, truth.trajectory)
    used_truth = bool(path.known_poses.any())
    is_located = used_truth or len(samples.positions) >= MIN_FIXES

    best = Smoother(path, state, {})
    ambiguous: dict[str, list[str]] = {}
    if is_located:
        search = _study_path(best, samples)
        best, ambiguous = search.best, search.ambiguous
    found = _flaws_of(best)
    # The estimator's base is where the fixes put it, and the landmark mount must refer to that.
    best = _refitted(best, best.state.corrections._replace(**dict.fromkeys(FIX_MOUNT, 0.0)))

    poses, known = best.state.poses, truth.landmarks if used_truth else {}
    one_map = segments.one_map(path, samples, known) if is_located else None
    problem, landmarks = one_map or segments.short_maps(path, samples)
    if problem.samples.sightings:
        state = best.state._replace(landmarks=landmarks)
        search = _study_landmarks(problem, state, best.sigmas if is_located else {})
        best, ambiguous = search.best, ambiguous | search.ambiguous
        found |= _flaws_of(best)
    elif len(samples.headings) >= MIN_FIXES:
        best.settle()
    elif not is_located:
        raise NotEnoughData(
            "nothing to compare the odometry with: it takes fixes, truth, or landmarks that are "
            f"seen at least {MIN_SIGHTINGS} times"
        )

    in_doubt = any("range_scale" in ambiguous.get(name, ()) for name in found)
    mount = None if in_doubt else _new_mount(best.state.corrections, samples, config)
    # The figures must cover the flaws that a config cannot state.
    final = _refitted(best, Corrections(*best.state.corrections.mount) if mount else Corrections())
    figures, outliers = noise_figures(final, poses if one_map else None)
    if not figures:
        raise NotEnoughData("too few fixes and sightings to measure any noise")
    measured: dict[str, Any] = figures | range_figures(
        samples, final if one_map else None, config.updated(figures)
    )
    if mount:
        measured["landmarks.mount"] = mount
    if not (samples.positions or samples.headings):
        measured["pose.fuse"] = "none"

    reference = "the truth" if used_truth else "the fixes" if is_located else "the odometry"
    warnings = advice.describe(found, ambiguous, mount, reference) + outliers
    if is_misfit(samples, figures):
        warnings.insert(
            0,
            "the observations hardly fit the path, so these figures say little: check that they "
            "are in metres and radians, counter-clockwise, with the right IDs",
        )
    if samples.odometry.extent < MIN_EXTENT:
        warnings.append("the robot hardly moves: record it while it drives")
    if unmeasured := [source for source in final.sigmas if source not in figures]:
        warnings.append(f"the recording does not determine {', '.join(unmeasured)}: left as given")
    if samples.cut_short:
        ticks = samples.odometry.ticks
        warnings.append(f"only the first {ticks[-1] - ticks[0]:.0f} s were used")
    if samples.sightings and not one_map:
        warnings.append(
            "with few fixes or none, errors that last longer than a pass by a landmark cannot be "
            "seen: the limits may be too small"
        )
    return Calibration(measured, found, warnings, used_truth)


def _study_path(smoother: Smoother, samples: Samples) -> Search:
    """Odometry against the fixes or the truth."""
    search = Search(smoother)
    search.try_delay("odometry_delay")
    search.try_corrections([*ODOMETRY_SCALES, *FIX_MOUNT[: 3 if samples.headings else 2]])
    search.drop_needless()
    return search


def _study_landmarks(problem: Problem, state: State, sigmas: dict[str, float]) -> Search:
    """Sightings against the path."""
    model = problem.samples.model
    turned = guess_facing(problem, state) if model.has_direction else 0.0
    state = guess_landmarks(problem, state.corrected(mount_theta=turned))
    search = Search(Smoother(problem, state, sigmas).fork(["mount_theta"] if turned else []))
    if problem.samples.odometry.extent >= MIN_EXTENT:
        scale = ["range_scale"] if model.has_range else []
        search.try_corrections([*scale, *MOUNT[: 3 if model.has_direction else 2]])
        search.try_delay("sighting_delay")
    search.drop_needless()
    return search


def _flaws_of(smoother: Smoother) -> dict[str, float]:
    return {name: value for name, value in smoother.state.corrections._asdict().items() if value}


def _new_mount(corrections: Corrections, samples: Samples, config: Config) -> list[float] | None:
    if samples.mount_is_from_data or not any(corrections.mount):
        return None
    x, y, theta = config.landmarks.mount or IDENTITY
    x, y, theta = compose((x, y, theta), corrections.mount)
    return [round(part, 4) for part in (x, y, wrap(theta))]


def _refitted(best: Smoother, corrections: Corrections) -> Smoother:
    """The fit with fewer corrections."""
    if corrections == best.state.corrections:
        return best
    fit = Smoother(best.problem, best.state._replace(corrections=corrections), {})
    # It is worse at first, and that must not pass for outliers.
    fit.sigmas = {source: max(sigma, best.sigmas[source]) for source, sigma in fit.sigmas.items()}
    return fit.settle()
