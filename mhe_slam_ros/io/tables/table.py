"""Tables as people save them, read block by block into numbers."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.io.results.spool import BLOCK_ROWS, Spool
from mhe_slam_ros.io.tables.cells import Column, Fractions, Labels, Numbers, OwnFigures, Stamps
from mhe_slam_ros.io.tables.header import find_header
from mhe_slam_ros.io.tables.names import FRACTION, OWN_FIGURES, QUATERNION
from mhe_slam_ros.io.tables.quaternions import headings
from mhe_slam_ros.io.tables.rows import (
    Chunk,
    drop_cut_row,
    read_chunks,
    split_chunk,
    without_blank_rows,
)

Words = Mapping[str, float]
MAY_BE_EMPTY: Words = {"": np.nan}
_CHILD_FRAME = "child_frame_id"


@dataclass(frozen=True)
class Table:
    """The columns that were asked for, then `row`: where each row stands in the file.

    A table with stamps is in their order. A column of IDs or words holds places in `labels`.
    """

    path: Path
    data: Spool
    labels: dict[str, list[LandmarkId]]
    stated_units: frozenset[str]  # the columns whose unit the header leaves in no doubt
    warnings: list[str]
    cut_rows: int

    def __len__(self) -> int:
        return len(self.data)

    def __contains__(self, name: str) -> bool:
        return name in self.data.names

    def head(self, count: int) -> dict[str, Array]:
        """The first `count` rows, by column."""
        return dict(zip(self.data.names, self.data.rows(0, count).T, strict=True))

    def where(self, name: str, label: LandmarkId, holds: bool = True) -> Table:
        """The rows whose column `name` holds `label`; or else all the others."""
        labels = self.labels[name]
        if label not in labels and not holds:
            return self
        column, code = self.data.names.index(name), labels.index(label) if label in labels else -1
        kept = Spool(self.data.names)
        for block in self.data.blocks():
            kept.extend(block[(block[:, column] == code) == holds])
        return replace(self, data=kept)

    def only(self, names: Sequence[str]) -> Table:
        """With these columns, in this order, and `row`."""
        if (*names, "row") == self.data.names:
            return self
        kept = Spool([*names, "row"])
        columns = [self.data.names.index(name) for name in kept.names]
        for block in self.data.blocks():
            kept.extend(block[:, columns])
        return replace(self, data=kept)

    def filled(self, names: Sequence[str]) -> list[str]:
        """Those of these columns that it has, and that hold a number somewhere."""
        return [name for name in names if name in self and not np.isnan(self.data[name]).all()]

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
        return self.header.names().issuperset(names)

    def own_figures(self, names: Sequence[str], warnings: list[str]) -> list[str]:
        """Those of these sigmas and limits that can be read."""
        header, readable = self.header, []
        for name in filter(self.has, names):
            try:
                header.require([name])
                has_unit, about = header.scale(name) is not None, OWN_FIGURES[name]
                if not has_unit and header.scale(about) not in (None, 1.0):
                    warnings.append(
                        f"{header.path}: '{about}' is in {quote(header.units[about])}, but "
                        f"'{name}' states no unit, and is read as metres or radians"
                    )
                readable.append(name)
            except InputError as error:
                warnings.append(f"{error}; so no row has a {name} of its own")
        return readable

    def read(self, names: Sequence[str], special: Mapping[str, Words] | None = None) -> Table:
        """Read the columns `names`; `t`, if any, comes first.

        `special` gives, for a column, the value of each allowed cell that is not a finite number.
        """
        header, path, special = self.header, self.header.path, special or {}
        header.require(names)
        sources = self._sources(names)
        header.require(sources)
        wanted = [header.index[name] for name in sources]
        warnings: list[str] = []
        special = dict.fromkeys(QUATERNION, special.get("theta", {})) | dict(special)
        columns = {name: self._column(name, special.get(name, {}), warnings) for name in sources}
        timed = names[0] == "t"
        # PlotJuggler names its columns by topic, and leaves them empty in the rows of other topics.
        by_topic = [
            place
            for place, name in enumerate(sources)
            if name not in ("t", FRACTION) and header.cells[header.index[name]].startswith("/")
        ]

        data, cut_row, leaning = Spool([*names, "row"]), None, 0
        for chunk in chain([self._first], self._chunks):
            # Only logs are written by loggers. In a typed table, a short row is a mistake.
            if chunk.last and timed:
                cut_row = drop_cut_row(chunk, header, max(wanted) + 1)
            block = split_chunk(chunk, header, wanted)
            rows, cells = without_blank_rows(block, by_topic) if by_topic else block
            if rows:
                values = {
                    name: columns[name].convert(cells[i], rows) for i, name in enumerate(sources)
                }
                values["row"] = np.fromiter(rows, float, len(rows))
                leaning += self._combine(values, may_lack_theta=bool(special.get("theta")))
                data.extend(np.column_stack([values[name] for name in data.names]))
        if cut_row:
            warnings.append(f"{path}, row {cut_row}: the last row is cut short, and was skipped")
        if leaning > len(data) / 10:
            warnings.append(
                f"{path}: {leaning:,} of {len(data):,} quaternions lean by over 45°, so headings "
                "may be wrong; check the order of x, y, z and w, and that z is up and x forward"
            )

        labels = {
            name: column.labels for name, column in columns.items() if isinstance(column, Labels)
        }
        if len(frames := labels.get(_CHILD_FRAME, [])) > 1:
            raise InputError(
                f"{path}: mixes the poses of {quote(frames[0])} and {quote(frames[1])}; "
                "keep the rows of one child frame"
            )
        stated = {name for name in names if header.scale(name) or name not in header.index}
        ordered = _in_stamp_order(data) if timed else data
        return Table(path, ordered, labels, frozenset(stated), warnings, int(cut_row is not None))

    def _sources(self, names: Sequence[str]) -> list[str]:
        """The file's columns that `names` are made from, or checked by."""
        index = self.header.index
        others = [FRACTION, _CHILD_FRAME] if "t" in names else []
        if "theta" in names and "theta" not in index:
            others += QUATERNION
        return [name for name in (*names, *others) if name in index]

    def _combine(self, values: dict[str, Array], may_lack_theta: bool) -> int:
        """Join split stamps and turn quaternions into headings. Returns how many lean steeply."""
        if FRACTION in values:
            self._refuse(values["row"][values["t"] % 1 != 0], "a split stamp needs whole seconds")
            values["t"] = values["t"] + values[FRACTION]
        if "qw" not in values:
            return 0
        values["theta"], leaning = headings(values)
        # A message whose orientation was never filled in holds zeros.
        unset = ~np.any([np.nan_to_num(values[name]) for name in QUATERNION if name in values], 0)
        unusable = np.isnan(values["theta"]) & ~(unset & may_lack_theta)
        self._refuse(values["row"][unusable], "the quaternion does not have length 1")
        return leaning

    def _refuse(self, rows: Array, cause: str) -> None:
        if len(rows):
            raise InputError(f"{self.header.path}, row {rows[0]:.0f}: {cause}")

    def _column(self, name: str, special: Words, warnings: list[str]) -> Column:
        if name in ("id", "status", "sensor", _CHILD_FRAME):
            return Labels(self.header.path, name, special, warnings)
        if name in OWN_FIGURES:
            return OwnFigures(self.header.path, name, self.header.scale(name), warnings)
        kind = {"t": Stamps, FRACTION: Fractions}.get(name, Numbers)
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
