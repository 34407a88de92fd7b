"""The header of a table: which line it is, the separator, and each column's name and unit."""

from __future__ import annotations

import csv
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.tables.layouts import implied_names
from mhe_slam_ros.io.tables.names import UNITS, name_columns, tidy, unit_size
from mhe_slam_ros.io.text import from_code_page

MAX_TITLE_LINES = 100
_MAX_HEADER_LENGTH = 100_000
_SEPARATORS = (",", ";", "\t", "|", " ")


@dataclass
class Header:
    path: Path
    line: int  # counted from 1; in a table with no header, the line above the first row
    separator: str
    cells: list[str]
    index: dict[str, int]  # of each column that has a known name
    units: dict[str, str]  # of each column that states one
    repeated: dict[str, list[str]]  # the cells that claim one name

    def names(self) -> set[str]:
        """What can be read: the named columns, and `theta` from a quaternion."""
        return {*self.index, *["theta"] * self.has_quaternion()}

    def has_quaternion(self) -> bool:
        return "qz" in self.index and "qw" in self.index

    def others(self, names: Collection[str]) -> list[str]:
        """The cells that name none of these columns."""
        known = {self.index.get(name) for name in names}
        return [cell for index, cell in enumerate(self.cells) if index not in known]

    def scale(self, name: str) -> float | None:
        """The size of the column's unit in metres, radians and seconds; None if it states none."""
        unit = self.units.get(name, "")
        if not unit or not UNITS[name] or (name == "t" and unit in ("utc", "iso", "iso 8601")):
            return None
        size = unit_size(name, unit)
        if size is None:
            raise InputError(
                f"{self.path}, row {self.line}: column '{name}' has the unknown unit "
                f"{quote(unit)}; convert it to {next(iter(UNITS[name]))}"
            )
        return size

    def take_units(self, line: str) -> bool:
        """Whether `line`, the one below the header, is a row of units. If so, they now apply."""
        cells = split_line(line, self.separator)
        if not "".join(cells).strip("- "):
            return True
        stated = {
            name: tidy(cells[index]).strip("()[]")
            for name, index in self.index.items()
            if index < len(cells) and UNITS[name]
        }
        if any(re.search(r"\d", unit) for unit in stated.values()):
            return False
        if not any(unit_size(name, unit) for name, unit in stated.items()):
            return False
        self.units |= {name: unit for name, unit in stated.items() if unit.strip("-")}
        return True

    def require(self, names: Sequence[str], advice: str = "") -> None:
        for name in names:
            if name not in self.names():
                raise InputError(
                    f"{self.path}: no column '{name}' in the header "
                    f"{quote(','.join(self.cells), 80)}{advice}"
                )
            if name in self.repeated:
                first, second = (quote(cell, 60) for cell in self.repeated[name][:2])
                raise InputError(
                    f"{self.path}, row {self.line}: two columns are named '{name}', {first} and "
                    f"{second}; keep one"
                )


def find_header(path: Path, lines: Sequence[str], expected: Collection[str]) -> Header:
    """The first of the top lines that names the most of the `expected` columns."""
    best, most = None, 0.0
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        if len(line) > _MAX_HEADER_LENGTH or not re.search(r"[^\W\deE]", line):
            continue
        for separator in _SEPARATORS:
            cells = split_line(from_code_page(line).lstrip("\ufeff#% "), separator)
            header = _as_header(path, number, cells, separator)
            named = float(len(header.names().intersection(expected)))
            # A title or a comment can mention the columns too, among other words.
            if separator == " " and named * 2 < len(header.cells):
                continue
            if named and (separator == " " or line.startswith("#")):
                named -= 0.5
            if named > most:
                best, most = header, named
    # One known word is more likely part of a comment than a header.
    if most < 2 and "theta" in expected:
        best = _implied_header(path, lines) or best
    if best is not None:
        return best
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: the file is empty")
    others = ", and neither TUM nor the echo of a pose, odometry or twist" * ("theta" in expected)
    raise InputError(
        f"{path}: no header row that names the columns ({', '.join(expected)}){others}; "
        f"the file begins {quote(from_code_page(first), 40)}"
    )


def split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _implied_header(path: Path, lines: Sequence[str]) -> Header | None:
    for number, line in enumerate(lines[:MAX_TITLE_LINES]):
        for separator in _SEPARATORS if len(line) <= _MAX_HEADER_LENGTH else ():
            if names := implied_names(split_line(line, separator), separator):
                # A damaged first row is no title: it must be refused, and not passed over.
                begins_as_row = re.compile(rf"\s*\d[\d.]*{re.escape(separator)}\s*-?\d").match
                first = next((at for at in range(number) if begins_as_row(lines[at])), number)
                return _as_header(path, first, list(names), separator)
    return None


def _as_header(path: Path, number: int, cells: list[str], separator: str) -> Header:
    header = Header(path, number, separator, cells, {}, {}, {})
    for name, columns in name_columns(cells).items():
        header.index[name], header.units[name] = columns[0].place, columns[0].unit
        if len(columns) > 1:
            header.repeated[name] = [cells[column.place] for column in columns]
    return header
