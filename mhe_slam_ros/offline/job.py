"""One offline run, from the files that go in to the result folder."""

from __future__ import annotations

import gc
import math
import os
import tempfile
from collections.abc import Sequence
from pathlib import Path

from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import Landmarks
from mhe_slam_ros.core.estimator import Estimator
from mhe_slam_ros.core.limits import MAX_TICKS
from mhe_slam_ros.core.measurements import Anchor
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.io.maps.anchors import read_anchors_file
from mhe_slam_ros.io.maps.map_file import is_in_start_frame, load_map, save_map
from mhe_slam_ros.io.recording import (
    Recording,
    find_beside,
    find_config,
    folders_beside,
    open_recording,
)
from mhe_slam_ros.io.results.folder import check_out_folder, write_results
from mhe_slam_ros.offline.console import Console
from mhe_slam_ros.offline.earlier_frame import end_of_earlier_frame
from mhe_slam_ros.offline.replay import Replay
from mhe_slam_ros.report.run import Run, matches_by_place
from mhe_slam_ros.report.score import Figures

_SUSPECT_SHARE = 0.2  # of the sightings that were used


def run_job(
    source: Path,
    out: Path,
    config_file: Path | None = None,
    overrides: Sequence[str] = (),
    msg_dir: Path | None = None,
    report: bool = True,
) -> Figures:
    """Run the estimator on the recording `source`, write `out`, and return the summary."""
    is_own_config = not config_file and not any("anchors_file" in text for text in overrides)
    config_file = config_file or find_config(source)
    warnings: list[str] = []
    config = read_config(config_file, overrides, warnings)
    warnings += _config_warnings(config, config_file)
    check_out_folder(out, report)

    anchors: list[Anchor] = []
    saved = datum = None
    has_start_anchors, by_place = False, matches_by_place(config)
    if config.anchors_file:
        anchors_file = _find_anchors(config.anchors_file, source, config_file)
        anchors, datum, has_start_anchors = read_anchors_file(
            anchors_file, warnings, with_fixes=not config.fuses_nothing, by_place=by_place
        )
    elif is_own_config and (unused := find_beside(source, "anchors.csv")):
        warnings.append(f"{unused}: not read; to have it read, set 'anchors_file'")
    map_file = Path(os.path.expanduser(config.map_file)) if config.map_file else None
    if map_file:
        _check_writable(map_file)
        if map_file.exists():
            saved, map_datum = load_map(map_file)
            datum = map_datum or datum
    recording = open_recording(source, config, msg_dir, datum)
    _check_span(source, recording, config)
    truth = read_truth(source, warnings, by_place)
    frame_ends = -math.inf
    if has_start_anchors and config.fuses_nothing:
        frame_ends = math.inf
    elif saved and is_in_start_frame(saved):
        frame_ends = end_of_earlier_frame(recording.measurements(), config, anchors)

    console = Console()
    with Estimator(config, anchors, saved) as estimator:
        estimator.expect_fixes(recording.has_position_fixes())
        # A saved map with bounds was tied to the world by an earlier run, or else to its start.
        has_bounds = any(map(math.isfinite, estimator.landmarks().bounds))
        has_frame = not has_start_anchors if anchors else has_bounds and frame_ends == -math.inf
        replay = _replay(estimator, recording, str(source), console, warnings)
        landmarks, counts = estimator.landmarks(), dict(estimator.counts)
        for name, count in (recording.counts | replay.counts).items():
            counts[name] = counts.get(name, 0) + count
        console.warn(_result_warnings(estimator, counts, landmarks, by_place))
        saved = estimator.export_map() if map_file else None

    outages = replay.outages.by_sensor()
    run = Run(
        *(str(source), config, replay.ticks, landmarks, counts, console.warnings),
        absolute=has_frame or "position fix" in outages,
        outages=outages,
        warning_stamps=replay.warning_stamps,
        earlier_frame_ends=frame_ends,
    )
    summary = write_results(out, run, truth, report)
    # Last, so that a run which failed can be repeated without its sightings counting twice.
    if map_file and saved:
        save_map(map_file, saved, recording.datum or datum)
    return summary


def _replay(
    estimator: Estimator, recording: Recording, name: str, console: Console, warnings: list[str]
) -> Replay:
    def show_progress(stamp: float) -> None:
        console.advance(stamp)
        console.warn(warnings, recording.warnings, estimator.warnings)

    replay = Replay(estimator, estimator.config, name, show_progress)
    console.open_bar(recording.span)
    gc.freeze()  # or a collection walks every imported module in the middle of some tick
    try:
        replay.run(recording.measurements())
    finally:
        gc.unfreeze()
        console.close_bar()
    console.warn(warnings, recording.warnings, estimator.warnings)
    console.withdraw(replay.warning_stamps.keys() - set(estimator.warnings))
    return replay


def _find_anchors(name: str, source: Path, config_file: Path | None) -> Path:
    path = Path(os.path.expanduser(name))
    folders = [Path(), *folders_beside(source), *([config_file.parent] if config_file else [])]
    for folder in folders:
        if os.path.exists(folder / path):
            return folder / path
    searched = "" if path.is_absolute() else " here, beside the input or beside the config"
    raise InputError(f"parameter 'anchors_file': no file {path}{searched}")


def _check_writable(map_file: Path) -> None:
    try:
        map_file.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=map_file.parent).close()
    except OSError as error:
        raise InputError(f"{map_file}: cannot save the map: {error.strerror or error}") from None


def _check_span(source: Path, recording: Recording, config: Config) -> None:
    first, last = recording.span
    if (last - first) * config.frequency > MAX_TICKS:
        raise InputError(
            f"{source}: the stamps span {last - first:.6g} s, which at {config.frequency:g} Hz "
            f"is past the limit of {MAX_TICKS:,} ticks"
        )


def _config_warnings(config: Config, config_file: Path | None) -> list[str]:
    warnings = []
    if config_file is None:
        warnings.append(
            "no config.yaml and no --config: bounds rest on default noise figures, which "
            "`mhe-slam calibrate` can replace with measured ones"
        )
    for name, value in config.to_dict().items():
        if name.endswith(("initial_pose", ".mount")) and value:
            angle, largest = value[2], 2 * math.pi + 0.01
        elif named.general_name(name) in ("landmarks.sigma_bearing", "pose.sigma_theta"):
            angle, largest = value, 0.99
        else:
            continue
        if abs(angle) > largest:
            warnings.append(f"parameter '{name}': {angle:g} is read as radians; is it degrees?")
    return warnings


def _result_warnings(
    estimator: Estimator, counts: dict[str, int], landmarks: Landmarks, by_place: bool
) -> list[str]:
    """Causes of a poor map that the figures alone would not point to."""
    warnings = []
    suspect = max(10, _SUSPECT_SHARE * landmarks.sightings.sum())
    if (rejected := counts.get("rejected_observations", 0)) > suspect:
        models = [MODELS[own.landmarks.model] for own in estimator.config.landmark_sensors.values()]
        has_bearings = any("bearing" in model.noise for model in models)
        advice = "check that bearings are radians, counter-clockwise, and " * has_bearings
        advice += "check the mount and the limits (`mhe-slam calibrate`)"
        advice = "see the cause above" if estimator.causes else advice
        warnings.append(f"{rejected:,} observations were rejected: {advice}")
    if (dropped := counts.get("dropped_out_of_range", 0)) > suspect:
        warnings.append(
            f"{dropped:,} observations were out of range: check that ranges are metres, "
            "and check 'landmarks.min_range' and 'landmarks.max_range'"
        )
    is_anchor = landmarks.status == "anchor"
    if is_anchor.any() and not (landmarks.sightings + landmarks.rejected)[is_anchor].any():
        suspects = "places" if by_place else "IDs"
        warnings.append(f"no anchor was ever observed: check the {suspects} in 'anchors_file'")
    return warnings
