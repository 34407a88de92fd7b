"""Which rows of a table belong to which sensor."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mhe_slam_ros.core.config import named
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.io.sensors import Source
from mhe_slam_ros.io.tables.table import Table, TableFile

# What stands in the cells that only another sensor's rows use.
NOT_MEASURED = dict.fromkeys(("", "nan", "na", "n/a", "null", "-"), np.nan)


def sensor_column(file: TableFile, readers: Sequence[Source], warnings: list[str]) -> list[str]:
    """The column that says which of its `readers` a row is of, if there is one to read."""
    listing = f"'{readers[0].group}.sensors'"
    if len(readers) > 1:
        names = ", ".join(source.name for source in readers)
        file.header.require(["sensor"], f"; {listing} has {names}, so each row must name one")
    if readers[0].name:
        return ["sensor"] * file.has("sensor")
    if file.has("sensor"):
        warnings.append(
            f"{file.header.path}: the column 'sensor' is not read, since {listing} is not set; "
            "all rows count as one sensor's"
        )
    return []


def rows_by_sensor(
    table: Table, readers: Sequence[Source], sources: Mapping[str, Source]
) -> dict[Source, Table]:
    """For each of the `readers` that has rows. Those of the other `sources` are left out."""
    if not table:
        table.warnings.append(f"{table.path}: no rows below the header")
        return {}
    if "sensor" not in table:
        return {readers[0]: table}
    for code, label in enumerate(table.labels["sensor"]):
        try:
            named.pick(sources, str(label), readers[0].group)
        except InputError as error:
            first = int(np.argmax(table.data["sensor"] == code))
            raise InputError(f"{table.place(first)}: {error}") from None
    if len(sources) == 1:
        return {readers[0]: table}
    found = {source: table.where("sensor", source.name) for source in readers}
    table.warnings.extend(
        f"{table.path}: no row is of the sensor '{source.name}'"
        for source, rows in found.items()
        if not rows
    )
    return {source: rows for source, rows in found.items() if rows}
