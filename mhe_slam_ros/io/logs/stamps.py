"""Checks on a log's stamps: one wild stamp must not ask for a billion ticks."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_TICKS
from mhe_slam_ros.io.tables.table import Table

MAX_GAP_TICKS = 100_000  # without odometry: nearly three hours at 10 Hz
# Seconds between rows. Outside these, the stamps are in some other unit.
_SLOWEST_ODOMETRY = 5.0
_FASTEST_ODOMETRY = 2e-5
_ROWS_FOR_A_RATE = 5


def check_span(odometry: Table, frequency: float) -> None:
    stamps = odometry.data["t"]
    gaps = np.diff(stamps)
    if not gaps.any():
        if len(stamps) > 2 * _ROWS_FOR_A_RATE:
            raise InputError(
                f"{odometry.path}: every row has the stamp {stamps[0]:.15g}; were digits lost?"
            )
        return

    usual = float(np.median(gaps[gaps > 0]))
    unit_known = "t" in odometry.stated_units or len(stamps) < _ROWS_FOR_A_RATE
    if usual >= _SLOWEST_ODOMETRY and not unit_known:
        raise InputError(
            f"{odometry.path}: rows are {usual:g} s apart, so the stamps do not look like "
            "seconds; name the column 't (ms)', 't (us)', 't (ns)' or 't (s)' in every file"
        )
    if usual < _FASTEST_ODOMETRY and not unit_known:
        raise InputError(
            f"{odometry.path}: rows are {usual:.3g} s apart, so the stamps do not look like "
            "seconds; if they are a spreadsheet's days, save them as ISO dates"
        )
    if (gaps == 0).mean() > 0.5 and not (stamps % 1).any():
        odometry.warnings.append(
            f"{odometry.path}: most stamps repeat, and all are whole seconds; were decimals lost?"
        )

    widest = int(gaps.argmax())
    if gaps[widest] * frequency > MAX_GAP_TICKS:
        wild = widest if widest < len(gaps) / 2 else widest + 1  # on the side with fewer rows
        raise InputError(
            f"{odometry.place(wild)}: the stamp {stamps[wild]:.15g} is {gaps[widest]:.6g} s from "
            f"the rest of the log; the limit is a gap of {MAX_GAP_TICKS:,} ticks"
        )
    span = stamps[-1] - stamps[0]
    if span * frequency > MAX_TICKS:
        raise InputError(
            f"{odometry.path}: the stamps span {span:.6g} s, which at {frequency:g} Hz is past "
            f"the limit of {MAX_TICKS:,} ticks"
        )


def check_same_clock(table: Table, odometry: Table, lead: float, sensor: str) -> None:
    """`lead` is by how much the table's stamps are known to be ahead."""
    whose = f"the stamps of '{sensor}'" if sensor else "its stamps"
    (first, last), (start, end) = table.span(), odometry.span()
    if last - lead < start - 1.0 or first - lead > end + 1.0:
        raise InputError(
            f"{table.path}: {whose} ({first:.15g} to {last:.15g}) are all outside the "
            f"odometry's ({start:.15g} to {end:.15g}); the files must share one clock"
        )
