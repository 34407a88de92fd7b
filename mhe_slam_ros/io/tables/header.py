"""The header of a table: which line it is, the separator, and each column's name and unit."""

from __future__ import annotations

import csv
import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.text import from_code_page

MAX_TITLE_LINES = 100
_MAX_HEADER_LENGTH = 100_000
_SEPARATORS = (",", ";", "\t", "|", " ")

_DEGREE = math.pi / 180
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "ms": 1e-3, "us": 1e-6, "μs": 1e-6, "ns": 1e-9}
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "cm": 0.01, "mm": 0.001, "km": 1e3, "ft": 0.3048}
_RADIANS = {"rad": 1.0, "radian": 1.0, "deg": _DEGREE, "degree": _DEGREE, "°": _DEGREE}


def _per_second(units: dict[str, float]) -> dict[str, float]:
    return {unit + per: size for unit, size in units.items() for per in ("/s", "/sec", "_s", "ps")}


_UNITS = {
    "t": _SECONDS,
    "id": {},
    "status": {},
    "v": _per_second(_METRES) | {"km/h": 1 / 3.6},
    "omega": _per_second(_RADIANS),
    **dict.fromkeys(("x", "y", "range", "bound"), _METRES),
    **dict.fromkeys(("theta", "bearing"), _RADIANS),
}
_OTHER_NAMES = {
    **dict.fromkeys(("time", "stamp", "timestamp", "time_stamp"), "t"),
    **dict.fromkeys(("landmark", "landmark_id", "tag_id", "marker_id"), "id"),
    **dict.fromkeys(("yaw", "heading", "θ"), "theta"),
    "ω": "omega",
}
_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")


@dataclass
class Header:
    path: Path
    line: int  # counted from 1
    separator: str
    cells: list[str]
    index: dict[str, int]  # of each column that has a known name
    units: dict[str, str]  # of each column that states one
    repeated: set[str]

    def scale(self, name: str) -> float | None:
        """The size of the column's unit in metres, radians and seconds; None if it states none."""
        unit = self.units.get(name, "")
        if not unit or not _UNITS[name] or (name == "t" and unit in ("utc", "iso", "iso 8601")):
            return None
        size = _size(name, unit)
        if size is None:
            raise InputError(
                f"{self.path}, row {self.line}: column '{name}' has the unknown unit "
                f"{quote(unit)}; convert it to {next(iter(_UNITS[name]))}"
            )
        return size

    def take_units(self, line: str) -> bool:
        """Whether `line`, the one below the header, is a row of units. If so, they now apply."""
        cells = split_line(line, self.separator)
        if not "".join(cells).strip("- "):
            return True
        stated = {
            name: _tidy(cells[index]).strip("()[]")
            for name, index in self.index.items()
            if index < len(cells) and _UNITS[name]
        }
        if any(re.search(r"\d", unit) for unit in stated.values()):
            return False
        if not any(_size(name, unit) for name, unit in stated.items()):
            return False
        self.units |= {name: unit for name, unit in stated.items() if unit.strip("-")}
        return True

    def require(self, names: Sequence[str], advice: str = "") -> None:
        for name in names:
            if name not in self.index:
                raise InputError(
                    f"{self.path}: no column '{name}' in the header "
                    f"{quote(','.join(self.cells), 80)}{advice}"
                )
            if name in self.repeated:
                raise InputError(f"{self.path}, row {self.line}: two columns are named '{name}'")


def find_header(path: Path, lines: Sequence[str], expected: Collection[str]) -> Header:
    """The first of the top lines that names the most of the `expected` columns."""
    best, most = None, 0.0
    for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
        if len(line) > _MAX_HEADER_LENGTH or not re.search(r"[^\W\deE]", line):
            continue
        for separator in _SEPARATORS:
            header = _as_header(path, number, line, separator)
            named = float(len(header.index.keys() & expected))
            # A title or a comment can mention the columns too, among other words.
            if separator == " " and named * 2 < len(header.cells):
                continue
            if named and (separator == " " or line.startswith("#")):
                named -= 0.5
            if named > most:
                best, most = header, named
    if best is not None:
        return best
    first = next((line for line in lines if line.strip()), None)
    if first is None:
        raise InputError(f"{path}: the file is empty")
    raise InputError(
        f"{path}: no header row that names the columns ({', '.join(expected)}); "
        f"the file begins {quote(from_code_page(first), 40)}"
    )


def split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _as_header(path: Path, number: int, line: str, separator: str) -> Header:
    cells = split_line(from_code_page(line).lstrip("\ufeff#% "), separator)
    header = Header(path, number, separator, cells, {}, {}, set())
    columns = [(index, *_name_and_unit(cell)) for index, cell in enumerate(cells)]
    own_names = {name for _, name, _ in columns}
    for index, name, unit in columns:
        if name in _OTHER_NAMES and _OTHER_NAMES[name] not in own_names:
            name = _OTHER_NAMES[name]
        if name in header.index:
            header.repeated.add(name)
        elif name in _UNITS:
            header.index[name] = index
            header.units[name] = unit
    return header


def _name_and_unit(cell: str) -> tuple[str, str]:
    """`Bearing (deg)`, `bearing [deg]` and `bearing_deg` all give ("bearing", "deg")."""
    text = _tidy(cell[:100])
    if bracketed := _BRACKETED.fullmatch(text):
        return "_".join(bracketed[1].split()), bracketed[2].strip()
    name = "_".join(text.split())
    stem, _, unit = name.partition("_")
    if _size(_OTHER_NAMES.get(stem, stem), unit):
        return stem, unit
    return name, ""


def _size(name: str, unit: str) -> float | None:
    units = _UNITS.get(name, {})
    singular = unit.removesuffix("s") if len(unit) > 3 else unit
    return units.get(unit) or units.get(singular)


def _tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", from_code_page(cell)).strip().lower()
