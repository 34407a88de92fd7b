"""Tables as people save them, read block by block into numbers."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.io.results.spool import BLOCK_ROWS, Spool
from mhe_slam_ros.io.tables.cells import Column, Labels, Numbers, Stamps
from mhe_slam_ros.io.tables.header import find_header
from mhe_slam_ros.io.tables.rows import Chunk, drop_cut_row, read_chunks, split_chunk

Words = Mapping[str, float]
MAY_BE_EMPTY: Words = {"": np.nan}


@dataclass(frozen=True)
class Table:
    """The columns that were asked for, then `row`: where each row stands in the file.

    A table with stamps is in their order. A column of IDs or words holds places in `labels`.
    """

    path: Path
    data: Spool
    labels: dict[str, list[LandmarkId]]
    stated_units: frozenset[str]  # the columns whose header gives a unit
    warnings: list[str]
    cut_rows: int

    def __len__(self) -> int:
        return len(self.data)

    def __contains__(self, name: str) -> bool:
        return name in self.data.names

    def head(self, count: int) -> dict[str, Array]:
        """The first `count` rows, by column."""
        return dict(zip(self.data.names, self.data.rows(0, count).T, strict=True))

    def texts(self, name: str) -> list[LandmarkId]:
        return [self.labels[name][int(code)] for code in self.data[name]]

    def place(self, index: int) -> str:
        """The file and row of the table's `index`th row, for a message."""
        return f"{self.path}, row {int(self.data.rows(index, index + 1)[0, -1])}"

    def span(self) -> tuple[float, float]:
        """The first and the last stamp."""
        return float(self.data.rows(0, 1)[0, 0]), float(self.data.rows(len(self) - 1)[0, 0])


class TableFile:
    """A table whose header has been found, so that the caller can choose what to read."""

    def __init__(self, path: Path, expected: Collection[str]) -> None:
        self._chunks = read_chunks(path)
        _, lines, last = next(self._chunks)
        self.header = find_header(path, lines, expected)
        above = self.header.line
        if above < len(lines) and self.header.take_units(lines[above]):
            above += 1
        self._first = Chunk(above + 1, lines[above:], last)

    def has(self, *names: str) -> bool:
        return all(name in self.header.index for name in names)

    def read(self, names: Sequence[str], special: Mapping[str, Words] | None = None) -> Table:
        """Read the columns `names`; `t`, if any, comes first.

        `special` gives, for a column, the value of each allowed cell that is not a finite number.
        """
        header, path, special = self.header, self.header.path, special or {}
        header.require(names)
        wanted = [header.index[name] for name in names]
        warnings: list[str] = []
        columns = {name: self._column(name, special.get(name, {}), warnings) for name in names}
        timed = names[0] == "t"

        data, cut_row = Spool([*names, "row"]), None
        for chunk in chain([self._first], self._chunks):
            # Only logs are written by loggers. In a typed table, a short row is a mistake.
            if chunk.last and timed:
                cut_row = drop_cut_row(chunk, header, max(wanted) + 1)
            rows, cells = split_chunk(chunk, header, wanted)
            if rows:
                values = [columns[name].convert(cells[i], rows) for i, name in enumerate(names)]
                data.extend(np.column_stack([*values, np.fromiter(rows, float, len(rows))]))
        if cut_row:
            warnings.append(f"{path}, row {cut_row}: the last row is cut short, and was skipped")

        return Table(
            path,
            _in_stamp_order(data) if timed else data,
            {name: column.labels for name, column in columns.items() if isinstance(column, Labels)},
            frozenset(name for name in names if header.scale(name)),
            warnings,
            int(cut_row is not None),
        )

    def _column(self, name: str, special: Words, warnings: list[str]) -> Column:
        if name in ("id", "status"):
            return Labels(self.header.path, name, warnings)
        kind = Stamps if name == "t" else Numbers
        return kind(self.header.path, name, self.header.scale(name), special)


def _in_stamp_order(data: Spool) -> Spool:
    newest = -np.inf
    for block in data.blocks():
        if block[0, 0] < newest or (np.diff(block[:, 0]) < 0).any():
            return _sorted(data)
        newest = block[-1, 0]
    return data


def _sorted(data: Spool) -> Spool:
    rows = data.rows()
    # Rows that share a stamp keep their order, which a file saved newest first has reversed.
    if (np.diff(rows[:, 0]) <= 0).all():
        rows = rows[::-1]
    order = np.argsort(rows[:, 0], kind="stable")
    ordered = Spool(data.names)
    for start in range(0, len(order), BLOCK_ROWS):
        ordered.extend(rows[order[start : start + BLOCK_ROWS]])
    return ordered
