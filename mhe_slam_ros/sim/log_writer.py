"""A simulated run as a log folder."""

from __future__ import annotations

import dataclasses
import math
import tempfile
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path

import yaml
from tqdm import tqdm

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import MODEL_COLUMNS
from mhe_slam_ros.sim.simulation import Simulation

_MARK = "# Written by mhe-slam simulate."
_FILES = (
    "config.yaml",
    "odometry.csv",
    "pose.csv",
    "observations.csv",
    "anchors.csv",
    "truth_trajectory.csv",
    "truth_landmarks.csv",
)
_FIX_COLUMNS = {"full": ("x", "y", "theta"), "position": ("x", "y"), "heading": ("theta",)}

RowWriter = Callable[[str, Iterable[float]], object]


def write_log(simulation: Simulation, folder: Path, progress: bool = False) -> None:
    """An earlier simulated log in `folder` is replaced once the new one is whole."""
    try:
        _refuse_recording(folder)
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".simulating-", dir=folder) as name:
            draft = Path(name)
            _write_config(simulation, draft / "config.yaml")
            _write_tables(simulation, draft, progress)
            for file in _FILES:
                if (draft / file).exists():
                    (draft / file).replace(folder / file)
                else:
                    (folder / file).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot write the log: {error.strerror}") from None


def _refuse_recording(folder: Path) -> None:
    config = folder / "config.yaml"
    if config.is_file() and config.read_bytes().startswith(_MARK.encode()):
        return
    for file in _FILES:
        if (folder / file).exists():
            raise InputError(
                f"{folder / file}: exists and was not simulated; choose another folder for --out"
            )


def _write_config(simulation: Simulation, path: Path) -> None:
    parameters = simulation.parameters()
    if simulation.anchors:
        parameters["anchors_file"] = "anchors.csv"
    document = {"/**": {"ros__parameters": parameters}}
    path.write_text(f"{_MARK}\n{yaml.safe_dump(document, sort_keys=False)}", encoding="utf-8")


def _write_tables(simulation: Simulation, folder: Path, progress: bool) -> None:
    options = dataclasses.replace(simulation.options, model=simulation.logged_model)
    simulation = Simulation(simulation.world, options)
    # Rounding must stay within the gap between the noise and its limit.
    decimals = 6 + max(0, math.ceil(-math.log10(options.noise_scale)))

    with ExitStack() as files:

        def table(name: str, *columns: str) -> RowWriter:
            file = files.enter_context(open(folder / name, "w", encoding="utf-8", newline=""))
            file.write(",".join(columns) + "\n")
            return lambda key, values: file.write(
                key + "".join(f",{value:.{decimals}f}" for value in values) + "\n"
            )

        write_landmark = table("truth_landmarks.csv", "id", "x", "y")
        for landmark_id, position in simulation.truth_landmarks.items():
            write_landmark(str(landmark_id), position)
        if simulation.anchors:
            write_anchor = table("anchors.csv", "id", "x", "y", "bound")
            for anchor in simulation.anchors:
                write_anchor(str(anchor.id), (anchor.x, anchor.y, 10.0**-decimals))

        write_truth = table("truth_trajectory.csv", "t", "x", "y", "theta")
        write_odometry = table("odometry.csv", "t", "x", "y", "theta")
        keys = ("t",) if options.no_ids else ("t", "id")
        write_sighting = table("observations.csv", *keys, *MODEL_COLUMNS[options.model])
        fix_columns = _FIX_COLUMNS.get(options.fixes)
        if fix_columns:
            write_fix = table("pose.csv", "t", *fix_columns)
        for tick in tqdm(
            simulation.ticks(),
            total=simulation.tick_count,
            unit="tick",
            leave=False,
            delay=1.0,
            disable=None if progress else True,
        ):
            seen = tick.observations
            write_truth(_stamp(tick.stamp), tick.truth)
            write_odometry(_stamp(tick.odometry.stamp), tick.odometry[1:])
            if fix_columns and (fix := tick.fix) is not None:
                write_fix(_stamp(fix.stamp), [getattr(fix, column) for column in fix_columns])
            stamp = _stamp(seen.stamp)
            for landmark_id, values in zip(seen.ids, seen.values.tolist(), strict=True):
                write_sighting(stamp if options.no_ids else f"{stamp},{landmark_id}", values)


def _stamp(seconds: float) -> str:
    return repr(round(seconds, 6))
