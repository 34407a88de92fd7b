"""Landmarks at known places: a CSV `id,x,y[,bound]`, a result's landmarks.csv, or a map file."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.estimate import SavedMap
from mhe_slam_ros.core.measurements import Anchor, LandmarkId, StartFrameAnchor
from mhe_slam_ros.io.geodesy import Datum
from mhe_slam_ros.io.maps.map_file import is_in_start_frame, is_map_file, load_map
from mhe_slam_ros.io.tables.header import Header
from mhe_slam_ros.io.tables.id_cells import UNKNOWN_ID
from mhe_slam_ros.io.tables.table import MAY_BE_EMPTY, TableFile

_COLUMNS = ("id", "x", "y", "bound", "status")
_BOUND_WORDS = {"": 0.0, "inf": math.inf, "infinity": math.inf}
_UNUSABLE = ("waiting", "conflict")
_SUM_ROW = re.compile(r"(grand |sub-?)?totals?:?|(sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_LIKE_A_BOUND = re.compile(
    r"bound|accura|toler|err|uncert|precis|radius|limit|sigma|σ|std|dev|var|cov|rms|±|\+/?-",
    re.IGNORECASE,
)


class AnchorsFile(NamedTuple):
    """A saved map also tells its datum, and whether it is in the frame of a start pose."""

    anchors: list[Anchor]
    datum: Datum | None = None
    is_in_start_frame: bool = False


def read_anchors(
    path: str | Path,
    warnings: list[str] | None = None,
    *,
    with_fixes: bool = False,
    by_place: bool = False,
) -> list[Anchor]:
    return read_anchors_file(path, warnings, with_fixes=with_fixes, by_place=by_place).anchors


def read_anchors_file(
    path: str | Path,
    warnings: list[str] | None = None,
    *,
    with_fixes: bool = False,
    by_place: bool = False,
) -> AnchorsFile:
    """The anchors in a file. What is worth a warning is added to `warnings`.

    Landmarks that a run left `waiting` or in `conflict` are passed over. `with_fixes` says that
    the run may get fixes, in whose frame the bounds from a start frame do not hold. `by_place`
    says that some sensor needs no IDs, and so neither does the file.
    """
    path = Path(path).expanduser()
    warnings = [] if warnings is None else warnings
    saved, datum = load_map(path) if is_map_file(path) else (None, None)
    if saved:
        anchors = _from_map(path, saved, warnings, with_fixes)
    else:
        anchors = read_places(path, warnings, prefix="a" * by_place)
    if not anchors:
        raise InputError(f"{path}: holds no landmark with a position")
    if unbounded := sum(math.isinf(anchor.bound) for anchor in anchors):
        warnings.append(
            f"{path}: {unbounded} of {len(anchors)} anchors have no bound; "
            "they steer the pose, but cannot bound it"
        )
    return AnchorsFile(anchors, datum, bool(saved and is_in_start_frame(saved)))


def read_places(
    path: Path, warnings: list[str], with_bounds: bool = True, prefix: str = ""
) -> list[Anchor]:
    """The rows of a table of `id,x,y`, maybe with `bound` and `status`.

    With a `prefix`, the rows of a table that has no `id` are numbered after it.
    """
    file = TableFile(path, _COLUMNS)
    ids = ["id"] * (file.has("id") or not prefix)
    file.header.require(ids, "; only 'landmarks.association: nearest' does without")
    names = [*ids, "x", "y", *filter(file.has, ("bound", "status") if with_bounds else ("status",))]
    table = file.read(names, {"x": MAY_BE_EMPTY, "y": MAY_BE_EMPTY, "bound": _BOUND_WORDS})
    warnings.extend(table.warnings)
    if with_bounds:
        warnings.extend(_bound_warnings(file.header))

    count = len(table)
    bounds = table.data["bound"].tolist() if "bound" in table else [0.0] * count
    statuses = table.texts("status") if "status" in table else [""] * count
    xs, ys = table.data["x"].tolist(), table.data["y"].tolist()
    places: dict[LandmarkId, Anchor] = {}
    numbered = (f"{prefix}{number}" for number in range(1, count + 1))
    for index, landmark in enumerate(table.texts("id") if ids else numbered):
        if statuses[index] in _UNUSABLE:
            continue
        # A row with a status was written by a run, so its ID is a landmark's.
        if not statuses[index] and (landmark == UNKNOWN_ID or _SUM_ROW.fullmatch(str(landmark))):
            warnings.append(f"{table.place(index)}: {quote(landmark)} is no landmark; skipped")
            continue
        anchor = Anchor(landmark, xs[index], ys[index], bounds[index])
        if math.isnan(anchor.x + anchor.y):
            raise InputError(f"{table.place(index)}: landmark {quote(landmark)} needs x and y")
        if anchor.bound < 0:
            raise InputError(f"{table.place(index)}: the bound {anchor.bound:g} is negative")
        if places.setdefault(landmark, anchor) != anchor:
            raise InputError(f"{table.place(index)}: landmark {quote(landmark)} is given twice")
    return list(places.values())


def _bound_warnings(header: Header) -> list[str]:
    """An anchor that is taken for better than it is breaks every bound that rests on it."""
    if "bound" not in header.index:
        return [
            f"{header.path}: the column {quote(cell)} is not read, so the anchors count as exact; "
            "give each one's largest error in a column 'bound'"
            for cell in header.others(_COLUMNS)
            if _LIKE_A_BOUND.search(cell)
        ][:1]
    if "accuracy" in (cell := header.cells[header.index["bound"]]).lower():
        return [
            f"{header.path}: the column {quote(cell)} is read as each anchor's largest error. If "
            "it is a standard deviation, multiply it; name it 'bound' to confirm"
        ]
    return []


def _from_map(path: Path, saved: SavedMap, warnings: list[str], with_fixes: bool) -> list[Anchor]:
    """Only the estimator can tell a saved landmark's status and bound."""
    from mhe_slam_ros.core.estimator import Estimator

    try:
        # With as many polygons as were saved, each bound is the one that the run published.
        polygons = max(saved.arrays.get("is_cut", np.empty(0)).shape[1:], default=1)
        config = Config.from_dict({"compile": False, "landmarks.outliers": polygons - 1})
        with Estimator(config, saved=saved) as estimator:
            landmarks = estimator.landmarks()
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    bounds = landmarks.bounds.tolist()
    if with_fixes and is_in_start_frame(saved):
        bounds = [math.inf] * len(bounds)
        warnings.append(
            f"{path}: its bounds hold in the frame of a start pose, and not in that of any fixes. "
            "With no fixes, set 'pose.fuse: none'. With fixes, give it as 'map_file', which moves "
            "it into their frame"
        )
    kind = StartFrameAnchor if is_in_start_frame(saved) and not with_fixes else Anchor
    rows = zip(landmarks.ids, landmarks.positions.tolist(), bounds, strict=True)
    return [
        kind(landmark, x, y, bound)
        for (landmark, (x, y), bound), status in zip(rows, landmarks.status, strict=True)
        if status not in _UNUSABLE
    ]
