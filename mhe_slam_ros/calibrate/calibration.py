"""The steps of a calibration: first the path by itself, then with the landmarks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from mhe_slam_ros.calibrate import advice, flaws, stretches
from mhe_slam_ros.calibrate.figures import is_misfit, noise_figures, range_figures
from mhe_slam_ros.calibrate.first_guess import guess_landmarks
from mhe_slam_ros.calibrate.flaws import Search
from mhe_slam_ros.calibrate.samples import NotEnoughData, Samples, collect
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.calibrate.stretch import Corrections, Stretch
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import IDENTITY, compose, wrap
from mhe_slam_ros.core.measurements import Measurement
from mhe_slam_ros.report.run import Truth

_MIN_FIXES = 10
_MIN_EXTENT = 0.5  # metres; a robot that moves less shows no flaw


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
    path = stretches.path_alone(samples, truth.trajectory)
    used_truth = bool(path.true_poses.any())
    is_located = used_truth or len(samples.positions) >= _MIN_FIXES

    best = Smoother([path], Corrections(), {})
    rivals: dict[str, list[str]] = {}
    if is_located:
        search = _study_path(best, samples)
        best, rivals = search.smoother, search.rivals
    found = _flaws_of(best)
    if found.keys() & set(flaws.FIX_MOUNT):
        # The estimator's base is where the fixes put it, and the landmark mount must refer to that.
        best = _refitted(best, best.corrections._replace(**dict.fromkeys(flaws.FIX_MOUNT, 0.0)))

    (path,) = best.stretches
    one_map = stretches.whole(path, samples, truth.landmarks) if is_located else None
    parts = [one_map] if one_map else stretches.pieces(path, samples)
    if any(part.sightings for part in parts):
        search = _study_landmarks(parts, best.corrections, best.sigmas if is_located else {})
        best, rivals = search.smoother, rivals | search.rivals
        found |= _flaws_of(best)
    elif len(samples.headings) >= _MIN_FIXES:
        best.settle()
    elif not is_located:
        raise NotEnoughData(
            "nothing to compare the odometry with: it takes fixes, truth, or landmarks that are "
            f"seen at least {stretches.MIN_SIGHTINGS} times"
        )

    in_doubt = any("range_scale" in rivals.get(name, ()) for name in found)
    mount = None if in_doubt else _new_mount(best.corrections, samples, config)
    # The figures must cover the flaws that a config cannot state.
    final = _refitted(best, Corrections(*best.corrections.mount) if mount else Corrections())
    figures, outliers = noise_figures(final, path if one_map else None, samples.track.frequency)
    if not figures:
        raise NotEnoughData("too few fixes and sightings to measure any noise")
    measured: dict[str, Any] = figures | range_figures(
        samples, final if one_map else None, config.updated(figures)
    )
    if mount:
        measured["landmarks.mount"] = mount
    if not (samples.positions or config.anchors_file or config.map_file):
        measured["scheme"] = "coupled"

    reference = "the truth" if used_truth else "the fixes" if is_located else "the odometry"
    warnings = advice.describe(found, rivals, mount, reference) + outliers
    if is_misfit(samples, figures):
        warnings.insert(
            0,
            "the observations hardly fit the path, so these figures say little: check that they "
            "are in metres and radians, counter-clockwise, with the right IDs",
        )
    if samples.track.extent < _MIN_EXTENT:
        warnings.append("the robot hardly moves: record it while it drives")
    if unmeasured := [source for source in final.sigmas if source not in figures]:
        warnings.append(f"the recording does not determine {', '.join(unmeasured)}: left as given")
    if samples.cut_short:
        warnings.append(f"only the first {path.stamps[-1] - path.stamps[0]:.0f} s were used")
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
    fix_mount = flaws.FIX_MOUNT if samples.headings else flaws.FIX_MOUNT[:2]
    search.try_corrections([*flaws.ODOMETRY_SCALES, *fix_mount])
    search.drop_needless()
    return search


def _study_landmarks(
    parts: list[Stretch], of_path: Corrections, sigmas: dict[str, float]
) -> Search:
    """Sightings against the path."""
    model = parts[0].model
    candidates = [] if model == "bearing" else ["range_scale"]
    candidates += flaws.MOUNT[:2] if model == "range" else flaws.MOUNT
    turned = 0.0 if model == "range" else flaws.facing(parts, of_path)
    corrections = of_path._replace(mount_theta=turned)
    parts = [replace(part, landmarks=guess_landmarks(part, corrections)[0]) for part in parts]

    search = Search(Smoother(parts, corrections, sigmas), ["mount_theta"] if turned else [])
    if parts[0].track.extent >= _MIN_EXTENT:
        search.try_corrections(candidates)
        search.try_delay("sighting_delay")
    search.drop_needless()
    return search


def _flaws_of(smoother: Smoother) -> dict[str, float]:
    return {name: value for name, value in smoother.corrections._asdict().items() if value}


def _new_mount(corrections: Corrections, samples: Samples, config: Config) -> list[float] | None:
    if samples.mount_is_from_data or not any(corrections.mount):
        return None
    x, y, theta = config.landmarks.mount or IDENTITY
    x, y, theta = compose((x, y, theta), corrections.mount)
    return [round(part, 4) for part in (x, y, wrap(theta))]


def _refitted(best: Smoother, corrections: Corrections) -> Smoother:
    """The fit with fewer corrections."""
    if corrections == best.corrections:
        return best
    fit = Smoother(best.stretches, corrections, {})
    # It is worse at first, and that must not pass for outliers.
    fit.sigmas = {source: max(sigma, best.sigmas[source]) for source, sigma in fit.sigmas.items()}
    fit.settle()
    return fit
