"""Catches angles in degrees where the header states no unit.

A heading past 2π may be degrees, or radians that were never wrapped; the robot's motion tells
which. Small angles are valid either way, so evidence against them only gives a warning.
"""

from __future__ import annotations

import math

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.geometry import wrap_all
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.tables.table import Table

_DEGREE = math.pi / 180
_FULL_TURN = 2 * math.pi + 0.3  # with room for noise on angles from 0 to 2π
_FASTEST_TURN = 10.0  # rad/s
_WIDEST_NOISE = {
    **dict.fromkeys(("sigma_bearing", "sigma_theta"), 0.99),
    **dict.fromkeys(("limit_bearing", "limit_theta"), math.pi + 0.01),
}
_SAMPLE_ROWS = 20_000
_TURN_SECONDS = 2.0


def check_bearings(table: Table) -> None:
    if beyond := _first_beyond(table, "bearing", _FULL_TURN):
        raise InputError(_message(table, "bearing", beyond))


def check_own_figures(table: Table) -> None:
    """Degrees read as radians only make a row count for less, so they get a warning."""
    for name in table.data.names:
        is_open = name in _WIDEST_NOISE and looks_like_degrees(name, table.data[name])
        if is_open and (beyond := _first_beyond(table, name, _WIDEST_NOISE[name])):
            table.warnings.append(_message(table, name, beyond))


def looks_like_degrees(name: str, figures: Array) -> bool:
    """Of sigmas or limits. Far more than a turn is how a sensor says that it has no angle."""
    too_wide = (figures > _WIDEST_NOISE.get(name, math.inf)) & (figures < 360)
    return bool(2 * too_wide.sum() > np.isfinite(figures).sum())


def check_turn_rates(table: Table) -> None:
    if not (beyond := _first_beyond(table, "omega", _FASTEST_TURN)):
        return
    # A lone spike is an encoder's glitch, which the estimator deals with.
    fast = sum(int((np.abs(block[:, 2]) > _FASTEST_TURN).sum()) for block in table.data.blocks())
    if fast > 0.01 * len(table):
        raise InputError(_message(table, "omega", beyond))


def check_headings_against_course(table: Table) -> None:
    """For smooth tracks: most robots move along their heading, forwards or backwards."""
    if "theta" not in table or "theta" in table.stated_units or len(table) < 2:
        return
    track = table.head(_SAMPLE_ROWS)
    dx, dy, theta = np.diff(track["x"]), np.diff(track["y"]), track["theta"][:-1]
    known = np.isfinite(dx + dy + theta)
    distance, course, theta = np.hypot(dx, dy)[known], np.arctan2(dy, dx)[known], theta[known]

    def alignment(unit: float) -> float:
        along = distance * np.cos(2 * (course - theta * unit))
        return float(along.sum() / max(distance.sum(), 1e-9))

    as_radians, as_degrees = alignment(1.0), alignment(_DEGREE)
    if beyond := _first_beyond(table, "theta", _FULL_TURN):
        if as_radians < max(0.5, as_degrees - 0.02):
            raise InputError(_message(table, "theta", beyond))
    elif as_degrees > max(0.95, as_radians + 0.3):
        table.warnings.append(_message(table, "theta"))


def check_fixes_against_odometry(fixes: Table, odometry: Table) -> None:
    """Fixes and odometry must agree on how far the robot turned in a few seconds."""
    if "theta" not in fixes:
        return
    fix, (stamps, headings) = fixes.head(_SAMPLE_ROWS), _odometry_headings(odometry)
    usable = np.isfinite(fix["theta"]) & (fix["t"] >= stamps[0]) & (fix["t"] <= stamps[-1])
    t, theta = fix["t"][usable], fix["theta"][usable]
    later = np.minimum(np.searchsorted(t, t + _TURN_SECONDS), len(t) - 1)
    heading = np.interp(t, stamps, headings)

    def misfit(fix_unit: float, odometry_unit: float) -> float:
        turn = (theta[later] - theta) * fix_unit - (heading[later] - heading) * odometry_unit
        return float(np.abs(wrap_all(turn)).sum() / max(len(t), 1))

    as_read, fixes_in_degrees = misfit(1.0, 1.0), misfit(_DEGREE, 1.0)
    if "theta" not in fixes.stated_units:
        better = fixes_in_degrees < as_read / 3
        if beyond := _first_beyond(fixes, "theta", _FULL_TURN):
            starts_beyond = not len(theta) or abs(theta[0]) > _FULL_TURN
            if as_read > 0.5 or (better and as_read > 0.1):
                raise InputError(_message(fixes, "theta", beyond))
            if starts_beyond and fixes_in_degrees <= as_read + 0.01:
                raise InputError(_message(fixes, "theta", beyond))
        elif better and as_read > 0.3:
            fixes.warnings.append(_message(fixes, "theta"))

    name = "omega" if "omega" in odometry else "theta"
    if name not in odometry.stated_units and as_read > max(0.3, 3 * misfit(1.0, _DEGREE)):
        odometry.warnings.append(_message(odometry, name))


def _odometry_headings(odometry: Table) -> tuple[Array, Array]:
    rows = odometry.head(_SAMPLE_ROWS)
    if "theta" in rows:
        return rows["t"], np.unwrap(rows["theta"])
    return rows["t"], np.append(0.0, np.cumsum(rows["omega"][:-1] * np.diff(rows["t"])))


def _first_beyond(table: Table, name: str, limit: float) -> tuple[int, float] | None:
    """The row and value of the first angle past `limit`, unless the column states its unit."""
    if name not in table or name in table.stated_units:
        return None
    column = table.data.names.index(name)
    for block in table.data.blocks():
        for row in block[np.abs(block[:, column]) > limit][:1]:
            return int(row[-1]), float(row[column])
    return None


def _message(table: Table, name: str, beyond: tuple[int, float] | None = None) -> str:
    per = "/s" if name == "omega" else ""
    remedy = f"name the column '{name} (deg{per})', or '{name} (rad{per})' if it is in radians"
    if beyond is None:
        return (
            f"{table.path}: column '{name}' was read as radians, but fits the motion better "
            f"as degrees; {remedy}"
        )
    row, value = beyond
    return f"{table.path}, row {row}, column '{name}': {value:g} looks like degrees; {remedy}"
