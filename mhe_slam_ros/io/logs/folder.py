"""A log folder: odometry.csv, and maybe observations.csv and pose.csv."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from itertools import starmap
from pathlib import Path

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Fix, Measurement, Observations, Odometry, Velocity
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.logs import stamps as log_stamps
from mhe_slam_ros.io.logs.files import find_table
from mhe_slam_ros.io.logs.fixes import fixes_of, read_fixes
from mhe_slam_ros.io.logs.observations import observations_of, read_observations
from mhe_slam_ros.io.sensors import Source, landmark_sources, pose_sources
from mhe_slam_ros.io.tables import degrees
from mhe_slam_ros.io.tables.id_cells import UNKNOWN_ID
from mhe_slam_ros.io.tables.table import Table, TableFile

_WITHOUT_IDS = "observations_without_ids"


class Log:
    """The checked tables of a log folder, as a `Recording`."""

    datum = None

    def __init__(self, folder: Path, config: Config) -> None:
        self.counts = {"dropped_cut_rows": 0, "skipped_detections": 0}
        self.warnings: list[str] = []
        self._folder, self._delays = folder, Delays(config)
        self._fixes: dict[Source, Table] = {}
        self._observations: dict[Source, Table] = {}
        self._odometry = _read_odometry(self._find("odometry") or folder / "odometry.csv")
        log_stamps.check_span(self._odometry, config.frequency)
        self.span = self._odometry.span()
        self._open_fixes(pose_sources(config))
        self._open_observations(landmark_sources(config))
        self._note(self._odometry)  # last, since the fixes can cast doubt on it

    def measurements(self) -> Iterator[Measurement]:
        return heapq.merge(
            _odometry(self._odometry),
            *starmap(fixes_of, self._fixes.items()),
            *starmap(observations_of, self._observations.items()),
            key=self._delays.on_odometry_clock,
        )

    def has_position_fixes(self) -> bool:
        return any(table.filled(["x"]) for table in self._fixes.values())

    def _open_fixes(self, sources: dict[str, Source]) -> None:
        if not any(source.is_used for source in sources.values()):
            return
        if path := self._find("pose"):
            whole, self._fixes = read_fixes(path, sources)
            for source, table in self._fixes.items():
                self._check_clock(table, Fix, source)
                degrees.check_fixes_against_odometry(table, self._odometry)
            self._note(whole)
        elif "" not in sources:
            self.warnings.append(f"{self._folder}: no pose.csv, though 'pose.sensors' is set")

    def _open_observations(self, sources: dict[str, Source]) -> None:
        by_file = self._files_of(list(sources.values()))
        if not by_file:
            self.warnings.append(f"{self._folder}: no observations.csv, so nothing is mapped")
        for path, readers in by_file.items():
            whole, tables = read_observations(path, readers, sources)
            for source, table in tables.items():
                self._check_clock(table, Observations, source)
                self._observations[source] = self._identified(source, table)
            self._note(whole)

    def _files_of(self, sources: list[Source]) -> dict[Path, list[Source]]:
        """Each table of observations, with the sensors that read it."""
        wanting_ids = [source for source in sources if source.needs_ids]
        others = [source for source in sources if not source.needs_ids]
        bare = find_table([self._folder], _WITHOUT_IDS)
        if bare and not wanting_ids:
            return {bare: others}
        if usual := self._find("observations"):
            return {usual: wanting_ids, bare: others} if bare and others else {usual: sources}
        if bare and not others:
            raise InputError(f"{bare}: there is no observations.csv; {sources[0].without_ids}")
        if bare:
            names = ", ".join(source.name for source in wanting_ids)
            self.warnings.append(f"{self._folder}: no observations.csv, so no rows of {names}")
        return {bare: others} if bare else {}

    def _identified(self, source: Source, table: Table) -> Table:
        if not source.needs_ids:
            return table
        kept = table.where("id", UNKNOWN_ID, holds=False)
        self.counts["skipped_detections"] += len(table) - len(kept)
        if not kept:
            table.warnings.append(
                f"{table.path}: every ID is -1, which means unknown; {source.without_ids}"
            )
        return kept

    def _find(self, stem: str) -> Path | None:
        return find_table([self._folder], stem, self.warnings)

    def _check_clock(self, table: Table, kind: type, source: Source) -> None:
        lead = self._delays.lead(kind, source.name)
        log_stamps.check_same_clock(table, self._odometry, lead, source.name)

    def _note(self, table: Table) -> None:
        self.counts["dropped_cut_rows"] += table.cut_rows
        self.warnings += dict.fromkeys(table.warnings)


def open_log(path: str | Path, config: Config) -> Log:
    """Read and check every row, so that bad input is refused before the run begins."""
    folder = Path(path)
    if not folder.is_dir():
        raise InputError(f"{folder}: no such folder")
    return Log(folder, config)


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


def _odometry(table: Table) -> Iterator[Measurement]:
    kind = Velocity if "omega" in table else Odometry
    for block in table.data.blocks():
        yield from starmap(kind, block[:, :-1].tolist())
