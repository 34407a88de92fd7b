"""The cells of one column, turned into numbers."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import datetime, timezone
from pathlib import Path

import numpy as np

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.limits import MAX_LANDMARKS, MAX_MAGNITUDE, MAX_STAMP
from mhe_slam_ros.core.measurements import Array, LandmarkId
from mhe_slam_ros.io.tables.id_cells import parse_id
from mhe_slam_ros.io.text import from_code_page

_ISO_DATE = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[T ](\d\d):(\d\d):(\d\d)(?:[.,](\d+))?"
    r" ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_EPOCH_SECONDS = (1e8, 1e10)  # the years 1973 to 2286


class Column:
    """Converts a column block by block, and names the first cell that it cannot."""

    def __init__(self, path: Path, name: str) -> None:
        self._path, self._name = path, name

    def convert(self, cells: list[str], rows: Sequence[int]) -> Array:
        raise NotImplementedError

    def _refuse(self, row: int, cell: str, cause: object) -> InputError:
        shown = quote(from_code_page(cell), 40) if cell.strip() else "an empty cell"
        return InputError(f"{self._path}, row {row}, column '{self._name}': {shown} {cause}")


class Numbers(Column):
    """Finite numbers in SI units. `special` gives the value of other cells that are allowed."""

    largest = MAX_MAGNITUDE

    def __init__(
        self, path: Path, name: str, scale: float | None, special: Mapping[str, float]
    ) -> None:
        super().__init__(path, name)
        self._scale, self._special = scale, special
        self._decimal_mark = ""

    def convert(self, cells: list[str], rows: Sequence[int]) -> Array:
        self._check_decimal_mark(cells, rows)
        try:
            plain = [c.replace(",", ".") for c in cells] if self._decimal_mark == "," else cells
            values = np.fromiter(map(float, plain), float, len(cells))
            clean = bool(np.isfinite(values).all())
        except ValueError:
            clean = False
        if not clean:
            values = np.array(list(map(self._careful, cells, rows)))

        finite = np.isfinite(values)
        with np.errstate(over="ignore"):
            values = self._in_si_units(values)
        for index in np.flatnonzero(finite & (np.abs(values) > self.largest))[:1]:
            raise self._refuse(rows[index], cells[index], f"is beyond ±{self.largest:g}")
        return values

    def _in_si_units(self, values: Array) -> Array:
        # Dividing by 1000 is exact where multiplying by 0.001 is not.
        return values if self._scale is None else values / float(f"{1 / self._scale:.15g}")

    def _careful(self, cell: str, row: int) -> float:
        if (word := cell.strip().lower()) in self._special:
            return self._special[word]
        try:
            value = self._parse(cell.strip())
        except ValueError as cause:
            raise self._refuse(row, cell, cause) from None
        if not math.isfinite(value):
            raise self._refuse(row, cell, "is not a finite number")
        return value

    def _parse(self, text: str) -> float:
        try:
            return float(text.replace("\N{MINUS SIGN}", "-").replace(",", "."))
        except ValueError:
            raise ValueError("is not a number") from None

    def _check_decimal_mark(self, cells: list[str], rows: Sequence[int]) -> None:
        """Beside `0,5`, a cell `1.234` may mean a thousand times more than it seems to."""
        text = "".join(cells)
        marks = [mark for mark in ".," if mark in text]
        if marks and not self._decimal_mark:
            self._decimal_mark = min(marks, key=text.index)
        for other in set(marks) - {self._decimal_mark}:
            index = next(index for index, cell in enumerate(cells) if other in cell)
            cause = "is ambiguous: the column has both points and commas; use one, for decimals"
            raise self._refuse(rows[index], cells[index], cause)


class Stamps(Numbers):
    """Seconds; ISO dates; or milli-, micro- or nanoseconds since 1970, known by their size."""

    largest = MAX_STAMP
    _dates = False

    def _parse(self, text: str) -> float:
        if date := _ISO_DATE.fullmatch(text):
            with suppress(ValueError):
                self._dates = True
                return _seconds_since_1970(date)
        try:
            return super()._parse(text)
        except ValueError:
            raise ValueError("is neither seconds nor a date like 2024-03-01T12:00:00.25Z") from None

    def _in_si_units(self, values: Array) -> Array:
        if self._dates:
            return values
        if self._scale is None:
            typical = float(np.sort(values)[len(values) // 2])
            low, high = _EPOCH_SECONDS
            fitting = (scale for scale in (1e-3, 1e-6, 1e-9) if low <= typical * scale < high)
            self._scale = next(fitting, 1.0)
        return super()._in_si_units(values)


class Fractions(Numbers):
    """What a stamp has beyond its whole seconds."""

    largest = MAX_STAMP

    def convert(self, cells: list[str], rows: Sequence[int]) -> Array:
        values = super().convert(cells, rows)
        for index in np.flatnonzero((values < 0) | (values >= 1))[:1]:
            cause = "is not within one second; if the column holds whole stamps, keep only that"
            raise self._refuse(rows[index], cells[index], cause)
        return values


class OwnFigures(Numbers):
    """The sigma or the limit of each row; NaN for none. A log is never refused for these."""

    largest = math.inf

    def __init__(self, path: Path, name: str, scale: float | None, warnings: list[str]) -> None:
        super().__init__(path, name, scale, {"": math.nan, "nan": math.nan, "inf": math.inf})
        self._warnings = warnings
        self._warned = False

    def convert(self, cells: list[str], rows: Sequence[int]) -> Array:
        try:
            values = super().convert(cells, rows)
            for index in np.flatnonzero(values < 0)[:1]:
                raise self._refuse(rows[index], cells[index], "is negative")
        except InputError as error:
            if not self._warned:
                self._warned = True
                self._warnings.append(f"{error}; such a row has no {self._name} of its own")
            if len(cells) == 1:
                return np.array([math.nan])
            alone = zip(cells, rows, strict=True)
            return np.concatenate([self.convert([cell], [row]) for cell, row in alone])
        return np.minimum(values, MAX_MAGNITUDE)


class Labels(Column):
    """IDs or words, each as its place in `labels`. `special` gives the value of other cells."""

    def __init__(
        self, path: Path, name: str, special: Mapping[str, float], warnings: list[str]
    ) -> None:
        super().__init__(path, name)
        self._special, self._warnings = special, warnings
        self._code_of_cell: dict[str, float] = {}
        self._code_of_label: dict[LandmarkId, int] = {}
        self._warned = False

    @property
    def labels(self) -> list[LandmarkId]:
        return list(self._code_of_label)

    def convert(self, cells: list[str], rows: Sequence[int]) -> Array:
        codes = self._code_of_cell
        for cell in dict.fromkeys(cells):
            if cell not in codes:
                try:
                    codes[cell] = self._new_code(cell)
                except ValueError as cause:
                    raise self._refuse(rows[cells.index(cell)], cell, cause) from None
        return np.fromiter(map(codes.__getitem__, cells), float, len(cells))

    def _new_code(self, cell: str) -> float:
        if (word := cell.strip().lower()) in self._special:
            return self._special[word]
        text = from_code_page(cell)
        if self._name != "id":
            word = text.strip() if self._name == "sensor" else text.strip().lower()
            return self._code_of_label.setdefault(word, len(self._code_of_label))
        if text != cell and "\N{REPLACEMENT CHARACTER}" in text:
            raise ValueError("is in an unknown code page; save the file as UTF-8")
        if text != cell and not self._warned:
            self._warned = True
            self._warnings.append(
                f"{self._path}: not UTF-8, so IDs such as {quote(text)} were read as "
                "Windows-1252; if that looks wrong, save the file as UTF-8"
            )
        code = self._code_of_label.setdefault(parse_id(text), len(self._code_of_label))
        if code >= MAX_LANDMARKS:
            raise ValueError(f"is past the limit of {MAX_LANDMARKS:,} landmarks")
        return code


def _seconds_since_1970(date: re.Match[str]) -> float:
    year, month, day, hour, minute, second = map(int, date.groups()[:6])
    fraction, sign, zone_hours, zone_minutes = date.groups("0")[6:]
    whole = datetime(year, month, day, hour, minute, second, tzinfo=timezone.utc).timestamp()
    zone = (3600 * int(zone_hours) + 60 * int(zone_minutes)) * (-1 if sign == "-" else 1)
    return whole - zone + float("0." + fraction)
