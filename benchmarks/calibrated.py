"""What a calibrated config is worth: measured without truth on one half, and run on the other.

The exit status is 1 if a bound is broken or a target is missed.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np

from benchmarks.results import Check, table
from benchmarks.workload import DATA
from mhe_slam_ros import Config, Estimator
from mhe_slam_ros.calibrate.calibration import calibrate
from mhe_slam_ros.core.measurements import Anchor, Array, Measurement, Observations
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.io.recording import open_recording
from mhe_slam_ros.offline.replay import Replay
from mhe_slam_ros.report.run import Truth
from mhe_slam_ros.report.score import score, true_positions, truth_at

_ELLIPSE = -2 * math.log(0.05)  # χ² of two degrees of freedom at 95 %
_HONEST = {"NEES": (0.3, 6.0), "In ellipse": (0.85, math.inf)}
FIGURES = (
    *("Pose error", "Map error", "Pose bound", "Heading bound", "Map bound", "NEES"),
    *("In ellipse", "Map ratio", "Checked", "Broken", "Seconds"),
)
LEGEND = """
Errors are RMSE and bounds are medians, in metres and radians. NEES is the landmarks' median, and
1.4 is right. In ellipse is the share of ticks whose true position is in the 95 % ellipse.
Map ratio is the map's error over that with the log's own config, both after a rigid fit.
Seconds are the processor time of the calibration."""


@dataclass(frozen=True)
class Case:
    folder: str
    most: Mapping[str, float] = field(default_factory=dict)
    is_honest: bool = False  # whether its covariances have targets
    is_halved: bool = True  # or else it is calibrated on itself
    has_fixes: bool = True
    camera_delay: float = 0.0

    @property
    def targets(self) -> dict[str, tuple[float, float]]:
        capped = {name: (-math.inf, most) for name, most in {**self.most, "Broken": 0}.items()}
        return capped | (_HONEST if self.is_honest else {})


_MRCLAM = ("mrclam6_robot2", "mrclam7_robot3", "mrclam9_robot3")
CASES = {
    "woods": Case("woods", {"Pose bound": 0.2, "Map bound": 0.28}, is_honest=True),
    **{
        log: Case(log, {"Pose bound": 0.15, "Map bound": 0.6}, is_honest=True)
        for log in _MRCLAM[:2]
    },
    "indoor_clean": Case("cases/indoor_clean", {"Pose bound": 0.3}),
    "utm": Case("cases/utm", {"Pose bound": 0.12, "Heading bound": 0.2, "Map bound": 0.8}),
    "car_park": Case("car_park", {"Pose bound": 0.6, "Map bound": 1.5}, is_halved=False),
    "tag_size": Case("cases/tag_size", {"Pose error": 0.03}),
    "late_camera": Case("cases/indoor_clean", {"Pose error": 0.03}, camera_delay=0.3),
    "compiegne": Case("compiegne"),
    "labyrinth": Case("labyrinth"),
    **{f"{log}_no_fixes": Case(log, {"Map ratio": 1.25}, has_fixes=False) for log in _MRCLAM},
}


class Log(NamedTuple):
    config: Config
    measurements: list[Measurement]
    anchors: list[Anchor]
    truth: Truth


def load(case: Case, data: Path) -> Log:
    folder = data / case.folder
    settings = ["scheme=auto", *([] if case.has_fixes else ["pose.fuse=none"])]
    config = read_config(folder / "config.yaml", settings)
    measurements = [
        each._replace(stamp=each.stamp + case.camera_delay)
        if isinstance(each, Observations)
        else each
        for each in open_recording(folder, config).measurements()
    ]
    measurements.sort(key=lambda each: each.stamp)
    anchors = read_anchors(folder / config.anchors_file) if config.anchors_file else []
    return Log(config, measurements, anchors, read_truth(folder))


def splits(case: Case, log: Log) -> Iterator[tuple[str, Log, Log]]:
    """What is run, with the part to calibrate on and the part to run."""
    if not case.is_halved:
        yield "all", log, log
        return
    middle = (log.measurements[0].stamp + log.measurements[-1].stamp) / 2
    first = log._replace(measurements=[each for each in log.measurements if each.stamp < middle])
    second = log._replace(
        measurements=log.measurements[len(first.measurements) :],
        config=log.config.updated({"initial_pose": None}),
    )
    yield "second half", first, second
    if case.has_fixes:  # the others take two slow runs each
        yield "first half", second, first


def run(log: Log, config: Config) -> dict[str, float]:
    with Estimator(config, log.anchors) as estimator:
        replay = Replay(estimator, config)
        replay.run(sorted(log.measurements, key=Delays(config).corrected))
        landmarks = estimator.landmarks()
    ticks, (path, places) = replay.ticks, (log.truth.trajectory, log.truth.landmarks)
    is_relative = config.fuses_nothing and not log.anchors
    unlocated = int(np.argmax(ticks["located"]))
    scored = score(ticks, landmarks, path, places, align=is_relative, unlocated=unlocated)
    true = true_positions(landmarks, places)
    mapped = np.isfinite(true[:, 0])
    figures = {
        "Pose error": scored.get("pose_rmse"),
        "Map error": scored.get("map_rmse"),
        "Pose bound": np.median(ticks["bound_xy"]),
        "Heading bound": np.median(ticks["bound_theta"]),
        "Map bound": np.median(landmarks.bounds[mapped]) if mapped.any() else None,
    }
    for count in ("checked", "broken"):
        parts = (scored.get(f"{part}_bounds_{count}", 0) for part in ("pose", "heading", "map"))
        figures[count.title()] = sum(parts)
    if mapped.any() and not is_relative:
        errors = (landmarks.positions - true)[mapped]
        figures["NEES"] = np.median(_squared_sigmas(errors, landmarks.covariances[mapped]))
    if path is not None and not is_relative:
        errors = np.column_stack([ticks["x"], ticks["y"]]) - truth_at(ticks["t"], path)[:, :2]
        cells = np.column_stack([ticks[name] for name in ("var_x", "cov_xy", "cov_xy", "var_y")])
        squares = _squared_sigmas(errors, cells.reshape(-1, 2, 2))
        figures["In ellipse"] = np.mean(squares[np.isfinite(errors[:, 0])] <= _ELLIPSE)
    return {name: float(value) for name, value in figures.items() if value is not None}


def _squared_sigmas(errors: Array, covariances: Array) -> Array:
    squares: Array = np.einsum("ni,nij,nj->n", errors, np.linalg.inv(covariances), errors)
    return squares


def measure(case: Case, seen: Log, unseen: Log) -> dict[str, float]:
    start = process_time()
    measured = calibrate(seen.measurements, seen.config, anchors=seen.anchors).measured
    figures = {"Seconds": process_time() - start} | run(unseen, unseen.config.updated(measured))
    if "Map ratio" in case.most:
        figures["Map ratio"] = figures["Map error"] / run(unseen, unseen.config)["Map error"]
    return figures


def _missed(case: Case, figures: Mapping[str, float]) -> Iterator[Check]:
    for name, (least, most) in case.targets.items():
        value = figures.get(name, math.nan)
        checks = Check(name, value, most, ""), Check(name, value, least, "", at_least=True)
        yield from (check for check in checks if math.isfinite(check.target) and not check.is_met)


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibrated", description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"default: {' '.join(CASES)}")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of recorded logs")
    args = parser.parse_args()
    if unknown := [name for name in args.cases if name not in CASES]:
        parser.error(f"no case {unknown[0]!r}; there are {' '.join(CASES)}")

    rows, missed = [], []
    for name in args.cases or CASES:
        case = CASES[name]
        if not (args.data / case.folder).is_dir():
            print(f"{name}: skipped, because {case.folder} is not in {args.data}", file=sys.stderr)
            continue
        for part, seen, unseen in splits(case, load(case, args.data)):
            figures = measure(case, seen, unseen)
            rows.append([name, part, *(_cell(figures.get(each)) for each in FIGURES)])
            print(" | ".join(rows[-1]), file=sys.stderr)  # the whole table takes minutes
            missed += [[name, part, *check.cells()] for check in _missed(case, figures)]
    if not rows:
        print("Nothing was run.", file=sys.stderr)
        return 1
    print(table(("Log", "Run on", *FIGURES), rows), LEGEND, sep="\n")
    if missed:
        print(f"\n{table(('Log', 'Run on', 'Figure', 'Measured', 'Target', ''), missed)}")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
