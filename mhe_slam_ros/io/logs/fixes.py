"""pose.csv: the fixes of one source or of several."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import chain, starmap
from pathlib import Path

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Fix, Measurement
from mhe_slam_ros.io.logs.sensor_rows import NOT_MEASURED, rows_by_sensor, sensor_column
from mhe_slam_ros.io.sensors import Source
from mhe_slam_ros.io.tables import degrees
from mhe_slam_ros.io.tables.names import OWN_FIGURES
from mhe_slam_ros.io.tables.table import MAY_BE_EMPTY, Table, TableFile

_FUSED_COLUMNS = {"full": ("x", "y", "theta"), "position": ("x", "y"), "heading": ("theta",)}


def read_fixes(path: Path, sources: Mapping[str, Source]) -> tuple[Table, dict[Source, Table]]:
    """The whole table, and the rows and columns of each source that is fused."""
    file, warnings = TableFile(path, ("t", "x", "y", "theta")), list[str]()
    columns = {source: _columns(file, source) for source in sources.values() if source.is_used}
    measured = list(dict.fromkeys(chain(*columns.values())))
    wanted = [name for name, about in OWN_FIGURES.items() if about in measured]
    figures = file.own_figures(wanted, warnings)
    sensor = sensor_column(file, list(sources.values()), warnings)
    blanks = NOT_MEASURED if len(sources) > 1 else MAY_BE_EMPTY
    whole = file.read(("t", *measured, *figures, *sensor), dict.fromkeys(measured, blanks))
    whole.warnings.extend(warnings)

    tables = {}
    for source, table in rows_by_sensor(whole, list(columns), sources).items():
        names, where = columns[source], f"{path}, sensor '{source.name}'" if source.name else path
        if source.config.pose.fuse == "full" and "theta" not in names:
            if len(file.header.cells) > 3:
                whole.warnings.append(f"{where}: no column 'theta', so only positions are fused")
        elif names == _FUSED_COLUMNS["full"] and _is_orientation_unset(file, table):
            names = _FUSED_COLUMNS["position"]
            whole.warnings.append(f"{where}: every heading is 0, so only positions are fused")
        own = table.filled([name for name in figures if OWN_FIGURES[name] in names])
        tables[source] = table = table.only(("t", *names, *own))
        degrees.check_own_figures(table)
        for block in table.data.blocks() if "x" in names else ():
            for row in block[np.isnan(block[:, 1]) != np.isnan(block[:, 2])][:1]:
                raise InputError(f"{path}, row {row[-1]:.0f}: a position needs both x and y")
    return whole, tables


def fixes_of(source: Source, table: Table) -> Iterator[Measurement]:
    columns = [Fix._fields.index(name) for name in table.data.names[1:-1]]
    measured = [1 + place for place, column in enumerate(columns) if column < 4]
    for block in table.data.blocks():
        block = block[~np.isnan(block[:, measured]).all(axis=1)]
        fields = np.full((len(block), len(Fix._fields)), None)
        fields[:, [0, *columns]] = np.where(np.isnan(block[:, :-1]), fields[:, :1], block[:, :-1])
        fields[:, Fix._fields.index("sensor")] = source.name or None
        yield from starmap(Fix, fields.tolist())


def _columns(file: TableFile, source: Source) -> tuple[str, ...]:
    fuse = source.config.pose.fuse
    names = _FUSED_COLUMNS[fuse]
    if fuse == "full" and not file.has("theta"):
        names = _FUSED_COLUMNS["position"]
    elif fuse == "full" and not (file.has("x") or file.has("y")):
        names = _FUSED_COLUMNS["heading"]
    file.header.require(names, f"; {source.parameter('fuse')} is '{fuse}'")
    return names


def _is_orientation_unset(file: TableFile, table: Table) -> bool:
    """A source of positions alone leaves the quaternion of its messages at its default."""
    from_quaternion = "theta" not in file.header.index
    return from_quaternion and len(table) > 1 and not np.nan_to_num(table.data["theta"]).any()
