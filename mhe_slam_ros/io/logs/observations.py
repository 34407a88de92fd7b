"""observations.csv: what one landmark sensor or several have seen."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_OBSERVATIONS_PER_MESSAGE
from mhe_slam_ros.core.measurements import (
    MODEL_COLUMNS,
    NOISE_NAMES,
    LandmarkId,
    Measurement,
    Observations,
)
from mhe_slam_ros.io.logs.sensor_rows import NOT_MEASURED, rows_by_sensor, sensor_column
from mhe_slam_ros.io.sensors import Source, usable_figures
from mhe_slam_ros.io.tables import degrees
from mhe_slam_ros.io.tables.table import Table, TableFile

_NO_ID = dict.fromkeys(("", "nan"), np.nan)


def read_observations(
    path: Path, readers: Sequence[Source], sources: Mapping[str, Source]
) -> tuple[Table, dict[Source, Table]]:
    """The whole table, and the rows and columns of each of its `readers` among the `sources`."""
    file = TableFile(path, tuple(dict.fromkeys(chain(("t", "id"), *MODEL_COLUMNS.values()))))
    file.header.require(["t"])
    warnings = [warning for source in readers for warning in _camera_warnings(path, source)]
    sensor = sensor_column(file, readers, warnings)
    usable, unsuited = usable_figures(readers, file.header.index)
    warnings += [f"{path}: the column {unsuited}"] * bool(unsuited)
    figures = file.own_figures(usable, warnings)
    measured = list(filter(file.has, dict.fromkeys(chain(*map(_columns, readers)))))
    if len(sources) == 1:
        _require_columns(file, readers[0])
    ids = ["id"] * (file.has("id") and any(source.needs_ids for source in readers))
    blanks = dict.fromkeys(measured, NOT_MEASURED) if len(sources) > 1 else {}
    whole = file.read(("t", *ids, *measured, *figures, *sensor), blanks | {"id": _NO_ID})
    whole.warnings.extend(warnings)

    tables = {}
    for source, table in rows_by_sensor(whole, readers, sources).items():
        _require_columns(file, source)
        own = table.filled(usable_figures([source], figures)[0])
        tables[source] = table = table.only(("t", *ids * source.needs_ids, *_columns(source), *own))
        for index in np.flatnonzero(np.isnan(table.data["id"]))[:1] if source.needs_ids else ():
            raise InputError(f"{table.place(index)}, column 'id': no ID; {source.without_ids}")
        for name in _columns(source) if blanks else ():
            for index in np.flatnonzero(np.isnan(table.data[name]))[:1]:
                raise InputError(f"{table.place(index)}: no '{name}'{_model_advice(source)}")
        degrees.check_bearings(table)
        degrees.check_own_figures(table)
    return whole, tables


def observations_of(source: Source, table: Table) -> Iterator[Measurement]:
    """One `Observations` for each stamp."""
    names, sensor = table.data.names, source.name or None
    measured = [names.index(name) for name in _columns(source)]
    figures = {name: names.index(name) for name in NOISE_NAMES if name in table}
    held = np.empty((0, len(names)))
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

        stamps, values = rows[:, 0].tolist(), rows.take(measured, axis=1)
        ids: list[LandmarkId | None] = [None] * len(rows)
        if source.needs_ids:
            labels = table.labels["id"]
            ids = [labels[code] for code in rows[:, 1].astype(int).tolist()]
        for start, stop in pairwise(edges):
            noise = {name: rows[start:stop, column] for name, column in figures.items()}
            seen = (stamps[start], ids[start:stop], values[start:stop])
            yield Observations(*seen, None, sensor, noise or None)


def _columns(source: Source) -> tuple[str, ...]:
    return MODEL_COLUMNS[source.config.landmarks.model]


def _model_advice(source: Source) -> str:
    return f"; {source.parameter('model')} is '{source.config.landmarks.model}'"


def _require_columns(file: TableFile, source: Source) -> None:
    file.header.require(["id"] * source.needs_ids, f"; {source.without_ids}")
    fitting = [other for other, columns in MODEL_COLUMNS.items() if file.has(*columns)]
    suits = f", and these columns suit '{fitting[0]}'" if fitting else ""
    file.header.require(_columns(source), _model_advice(source) + suits)


def _camera_warnings(path: Path, source: Source) -> list[str]:
    stated = source.config.landmarks
    is_set = {"axes": stated.axes == "optical", "tilt": stated.tilt != 0}
    return [
        f"parameter '{source.parameter(name)}' applies to topics and bags only: {path} is read as "
        "level, with x forward, y left and bearings counter-clockwise"
        for name in is_set
        if is_set[name]
    ]
