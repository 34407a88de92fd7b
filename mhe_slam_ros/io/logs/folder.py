"""A log folder: odometry.csv, and maybe observations.csv and pose.csv."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, pairwise, starmap
from pathlib import Path

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_OBSERVATIONS_PER_MESSAGE
from mhe_slam_ros.core.measurements import (
    MODEL_COLUMNS,
    Fix,
    Measurement,
    Observations,
    Odometry,
    Velocity,
)
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.logs import stamps as log_stamps
from mhe_slam_ros.io.logs.files import find_table
from mhe_slam_ros.io.tables import degrees
from mhe_slam_ros.io.tables.id_cells import UNKNOWN_ID
from mhe_slam_ros.io.tables.table import MAY_BE_EMPTY, Table, TableFile

_FUSED_COLUMNS = {"full": ("x", "y", "theta"), "position": ("x", "y"), "heading": ("theta",)}
_SIGMA_COLUMNS = {"x": "sigma_xy", "theta": "sigma_theta"}


class Log:
    """The checked tables of a log folder, as a `Recording`."""

    datum = None

    def __init__(
        self, odometry: Table, fixes: Table | None, observations: Table | None, delays: Delays
    ) -> None:
        self._delays = delays
        identified = observations.without("id", UNKNOWN_ID) if observations else None
        self._odometry, self._fixes, self._observations = odometry, fixes, identified
        tables = [table for table in (odometry, fixes, observations) if table is not None]
        self.span = odometry.span()
        self.counts = {"dropped_cut_rows": sum(table.cut_rows for table in tables)}
        self.counts["skipped_detections"] = len(observations or ()) - len(identified or ())
        self.warnings = [warning for table in tables for warning in table.warnings]
        if observations and not identified:
            self.warnings.append(f"{observations.path}: every ID is -1, which means unknown")

    def measurements(self) -> Iterator[Measurement]:
        streams = [_odometry(self._odometry)]
        if self._fixes:
            streams.append(_fixes(self._fixes))
        if self._observations:
            streams.append(_observations(self._observations))
        return heapq.merge(*streams, key=self._delays.on_odometry_clock)

    def has_position_fixes(self) -> bool:
        return bool(self._fixes and "x" in self._fixes and np.isfinite(self._fixes.data["x"]).any())


def open_log(path: str | Path, config: Config) -> Log:
    """Read and check every row, so that bad input is refused before the run begins."""
    folder = Path(path)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    warnings: list[str] = []
    odometry = _read_odometry(find_table([folder], "odometry", warnings) or folder / "odometry.csv")
    log_stamps.check_span(odometry, config.frequency)

    fixes = observations = None
    delays = Delays(config)
    if config.pose.fuse != "none" and (file := find_table([folder], "pose", warnings)):
        fixes = _read_fixes(file, config.pose.fuse)
        log_stamps.check_same_clock(fixes, odometry, delays.leads[Fix])
        degrees.check_fixes_against_odometry(fixes, odometry)
    if file := find_table([folder], "observations", warnings):
        observations = _read_observations(file, config.landmarks.model)
        log_stamps.check_same_clock(observations, odometry, delays.leads[Observations])
        warnings += _camera_warnings(file, config)
    else:
        warnings.append(f"{folder}: no observations.csv, so nothing is mapped")
    odometry.warnings.extend(warnings)
    return Log(odometry, fixes, observations, delays)


def _read_odometry(path: Path) -> Table:
    file = TableFile(path, ("t", "x", "y", "theta", "v", "omega"))
    as_poses = file.has("x", "y", "theta") or not (file.has("v") or file.has("omega"))
    names = ("t", "x", "y", "theta") if as_poses else ("t", "v", "omega")
    file.header.require(names, "; odometry needs t,x,y,theta or t,v,omega")
    table = file.read(names)
    if not table:
        raise InputError(f"{path}: no rows below the header")
    degrees.check_headings_against_course(table)
    degrees.check_turn_rates(table)
    return table


def _read_fixes(path: Path, fuse: str) -> Table:
    file = TableFile(path, ("t", "x", "y", "theta"))
    names = _FUSED_COLUMNS[fuse]
    if fuse == "full" and not file.has("theta"):
        names = _FUSED_COLUMNS["position"]
    elif fuse == "full" and not (file.has("x") or file.has("y")):
        names = _FUSED_COLUMNS["heading"]
    file.header.require(names, f"; pose.fuse is '{fuse}'")
    special = dict.fromkeys(names, MAY_BE_EMPTY)
    table = file.read(("t", *names), special)
    if fuse == "full" and "theta" not in names and len(file.header.cells) > 3:
        table.warnings.append(f"{path}: no column 'theta', so only positions are fused")
    elif names == _FUSED_COLUMNS["full"] and _is_orientation_unset(file, table):
        positions = TableFile(path, ("t", "x", "y", "theta"))
        names = _FUSED_COLUMNS["position"]
        table = replace(table, data=positions.read(("t", *names), special).data)
        table.warnings.append(f"{path}: every heading is 0, so only positions are fused")

    table = _with_sigmas(file, table, names)
    if "x" in names:
        for block in table.data.blocks():
            for row in block[np.isnan(block[:, 1]) != np.isnan(block[:, 2])][:1]:
                raise InputError(f"{path}, row {row[-1]:.0f}: a position needs both x and y")
    return table


def _with_sigmas(file: TableFile, table: Table, names: tuple[str, ...]) -> Table:
    """The fixes with the sigmas that their sensor reports. A log is never refused for those."""
    sigmas = [sigma for name, sigma in _SIGMA_COLUMNS.items() if name in names and file.has(sigma)]
    if not sigmas:
        return table
    again = TableFile(table.path, ("t", "x", "y", "theta"))
    try:
        read = again.read(("t", *names, *sigmas), dict.fromkeys((*names, *sigmas), MAY_BE_EMPTY))
    except InputError as error:
        table.warnings.append(f"{error}; so no fix has a sigma of its own")
        return table
    return replace(table, data=read.data)


def _is_orientation_unset(file: TableFile, table: Table) -> bool:
    """A source of positions alone leaves the quaternion of its messages at its default."""
    from_quaternion = "theta" not in file.header.index
    return from_quaternion and len(table) > 1 and not np.nan_to_num(table.data["theta"]).any()


def _camera_warnings(path: Path, config: Config) -> list[str]:
    is_set = {"axes": config.landmarks.axes == "optical", "tilt": config.landmarks.tilt != 0}
    return [
        f"parameter 'landmarks.{name}' applies to topics and bags only: {path} is read as "
        "level, with x forward, y left and bearings counter-clockwise"
        for name in is_set
        if is_set[name]
    ]


def _read_observations(path: Path, model: str) -> Table:
    file = TableFile(path, tuple(dict.fromkeys(chain(("t", "id"), *MODEL_COLUMNS.values()))))
    file.header.require(("t", "id"))
    fitting = [other for other, columns in MODEL_COLUMNS.items() if file.has(*columns)]
    advice = f"; landmarks.model is '{model}'"
    if fitting:
        advice += f", and these columns suit '{fitting[0]}'"
    file.header.require(MODEL_COLUMNS[model], advice)
    table = file.read(("t", "id", *MODEL_COLUMNS[model]))
    degrees.check_bearings(table)
    return table


def _odometry(table: Table) -> Iterator[Measurement]:
    kind = Velocity if "omega" in table else Odometry
    for block in table.data.blocks():
        yield from starmap(kind, block[:, :-1].tolist())


def _fixes(table: Table) -> Iterator[Measurement]:
    columns = [Fix._fields.index(name) for name in table.data.names[1:-1]]
    measured = [1 + place for place, column in enumerate(columns) if column < 4]
    for block in table.data.blocks():
        block = block[~np.isnan(block[:, measured]).all(axis=1)]
        fields = np.full((len(block), 6), None)
        fields[:, [0, *columns]] = np.where(np.isnan(block[:, :-1]), fields[:, :1], block[:, :-1])
        yield from starmap(Fix, fields.tolist())


def _observations(table: Table) -> Iterator[Measurement]:
    """One `Observations` for each stamp."""
    labels = table.labels["id"]
    held = np.empty((0, len(table.data.names)))
    unread = len(table)
    for block in table.data.blocks():
        unread -= len(block)
        rows = np.concatenate([held, block])
        edges = [0, *(np.flatnonzero(np.diff(rows[:, 0])) + 1).tolist(), len(rows)]
        if edges[1] > MAX_OBSERVATIONS_PER_MESSAGE:
            raise InputError(
                f"{table.path}, row {rows[0, -1]:.0f}: more than "
                f"{MAX_OBSERVATIONS_PER_MESSAGE:,} observations share one stamp"
            )
        if unread:  # the last stamp may go on in the next block
            edges.pop()
            held = rows[edges[-1] :]

        stamps, values = rows[:, 0].tolist(), rows[:, 2:-1].copy()
        ids = [labels[code] for code in rows[:, 1].astype(int).tolist()]
        for start, stop in pairwise(edges):
            yield Observations(stamps[start], ids[start:stop], values[start:stop])
