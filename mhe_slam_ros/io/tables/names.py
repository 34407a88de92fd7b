"""Which column holds what, and in which unit, from the names that people and ROS tools give."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile
from typing import NamedTuple

from mhe_slam_ros.io.text import from_code_page

QUATERNION = ("qx", "qy", "qz", "qw")
FRACTION = "fraction of t"  # the second column of a stamp that is split in two

_DEGREE = math.pi / 180
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "msec"), 1e-3),
    **dict.fromkeys(("us", "μs", "usec"), 1e-6),
    **dict.fromkeys(("ns", "nsec", "nanosec", "nanosecond"), 1e-9),
}
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "cm": 0.01, "mm": 0.001, "km": 1e3, "ft": 0.3048}
_RADIANS = {"rad": 1.0, "radian": 1.0, "deg": _DEGREE, "degree": _DEGREE, "°": _DEGREE}


def _per_second(units: dict[str, float]) -> dict[str, float]:
    return {unit + per: size for unit, size in units.items() for per in ("/s", "/sec", "_s", "ps")}


UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(("t", FRACTION), _SECONDS),
    **{name: {} for name in ("id", "status", "sensor", "child_frame_id", *QUATERNION)},
    "v": _per_second(_METRES) | {"km/h": 1 / 3.6},
    "omega": _per_second(_RADIANS),
    **dict.fromkeys(("x", "y", "range", "bound"), _METRES),
    **dict.fromkeys(("theta", "bearing"), _RADIANS),
}
# What a row may say of its own noise, and the column that each figure is about.
OWN_FIGURES = {
    f"{figure}_{part}": "x" if part == "xy" else part
    for figure in ("sigma", "limit")
    for part in ("xy", "theta", "bearing", "range")
}
UNITS |= {name: UNITS[column] for name, column in OWN_FIGURES.items()}
# Other names, with `_` for every dot, slash and space. Of two columns, the one with the lower rank
# is read, and a column's own name has rank 0. So a message's stamp beats its time of arrival.
_HEADER_STAMP, _USUAL, _MESSAGE_FIELD = 1, 2, 3
_OTHER_NAMES = (
    (_HEADER_STAMP, r"(?:.*_)?header_stamp", "t"),
    (_USUAL, r"time|stamp|time_?stamp", "t"),
    (_USUAL, r"landmark|(?:landmark|tag|marker)_id", "id"),
    (_USUAL, r"yaw|heading|θ", "theta"),
    (_USUAL, r"ω", "omega"),
    (_USUAL, r"bounds|error_bound|max_error|accuracy|tolerance", "bound"),
    (_USUAL, r"t([xy])", r"\1"),
    (_MESSAGE_FIELD, r"", "t"),  # a bare unit, as in `sec,nanosec`
    (_MESSAGE_FIELD, r"(?:.*_)?(?:position|translation|point)_([xy])", r"\1"),
    (_MESSAGE_FIELD, r"(?:q_?|(?:.*_)?(?:orientation|rotation|quaternion|quat)_)([xyzw])", r"q\1"),
    (_MESSAGE_FIELD, r"(?:.*_)?(?:orientation|rotation)_yaw", "theta"),
    (_MESSAGE_FIELD, r"(?:.*_)?linear_x", "v"),
    (_MESSAGE_FIELD, r"(?:.*_)?angular_z", "omega"),
    (_MESSAGE_FIELD, r".*_child_frame_id", "child_frame_id"),
)
_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]")
_ROSTOPIC = "field."  # how `rostopic echo -p` begins every name but the first


class Named(NamedTuple):
    """A column of the file."""

    place: int
    name: str
    unit: str
    rank: int
    stem: str  # as the file spells the name, without the unit


def name_columns(cells: Sequence[str]) -> dict[str, list[Named]]:
    """The column for each known name. Where there are several, nothing tells them apart."""
    from_rostopic = any(cell.startswith(_ROSTOPIC) for cell in cells)
    found: dict[str, list[Named]] = {}
    for place, cell in enumerate(cells):
        if known := _recognise(cell[:200].removeprefix(_ROSTOPIC)):
            column = Named(place, *known)
            if from_rostopic and column.name == "t" and column.stem != "t":
                column = column._replace(unit=column.unit or "ns")
            found.setdefault(column.name, []).append(column)

    leading = [found[name][0] for name in ("x", "qw", "v", *found) if name in found]
    chosen = {name: _preferred(columns, leading[0]) for name, columns in found.items()}
    if "t" in chosen:
        chosen |= _split_stamp(chosen["t"], found["t"])
    # PlotJuggler's yaw is in degrees or in radians, by its version and settings.
    if "theta" in chosen and chosen["theta"][0].rank == _MESSAGE_FIELD and "qw" in chosen:
        del chosen["theta"]
    return chosen


def unit_size(name: str, unit: str) -> float | None:
    units = UNITS.get(name, {})
    singular = unit.removesuffix("s") if len(unit) > 3 else unit
    return units.get(unit) or units.get(singular)


def tidy(cell: str) -> str:
    return unicodedata.normalize("NFKC", from_code_page(cell)).strip().lower()


@lru_cache(maxsize=1024)
def _recognise(cell: str) -> tuple[str, str, int, str] | None:
    """`Bearing (deg)`, `bearing [deg]` and `bearing_deg` are all a bearing in degrees."""
    text, stated = tidy(cell), ""
    if bracketed := _BRACKETED.fullmatch(text):
        text, stated = bracketed[1], bracketed[2].strip()
    name, rank = _known_name(stem := _joined(text))
    if name and stem:
        return name, stated, rank, stem
    for gap in re.finditer(r"^|[\s_./]", text):
        stem, unit = _joined(text[: gap.start()]), "_".join(text[gap.end() :].split())
        name, rank = _known_name(stem)
        if unit_size(name, unit) and (stem or "sec" in unit):
            return name, unit, rank, stem
    return None


def _joined(text: str) -> str:
    return re.sub(r"[\s_./]+", "_", text).strip("_")


def _known_name(stem: str) -> tuple[str, int]:
    if stem in UNITS:
        return stem, 0
    for rank, pattern, name in _OTHER_NAMES:
        if match := re.fullmatch(pattern, stem):
            return match.expand(name), rank
    return "", 0


def _preferred(columns: list[Named], leading: Named) -> list[Named]:
    """Those of the best rank. In an export of several topics, those of the `leading` column's."""

    def order(column: Named) -> tuple[int, int]:
        by_topic = column.rank in (_HEADER_STAMP, _MESSAGE_FIELD) and column.name != leading.name
        words = zip(column.stem.split("_"), leading.stem.split("_"), strict=False)
        shared = len(list(takewhile(lambda pair: pair[0] == pair[1], words)))
        return column.rank, -shared if by_topic else 0

    best = min(map(order, columns))
    return [column for column in columns if order(column) == best]


def _split_stamp(preferred: list[Named], stamps: list[Named]) -> dict[str, list[Named]]:
    """Whole seconds and their fraction, if two columns differ only in their unit."""
    whole = [column for column in preferred if unit_size("t", column.unit or "s") == 1]
    if len(whole) != 1:
        return {}
    partners = [column for column in stamps if column.stem == whole[0].stem and column != whole[0]]
    partners = partners or [column for column in stamps if not column.stem and column != whole[0]]
    if len(partners) != 1 or (unit_size("t", partners[0].unit) or 1) == 1:
        return {}
    return {"t": [whole[0]._replace(unit="s")], FRACTION: partners}
