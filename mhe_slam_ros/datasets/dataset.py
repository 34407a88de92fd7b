"""A data set in the terms of a log folder."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from numpy.typing import NDArray

Columns = dict[str, NDArray[Any]]  # a table, by the column names of its file


class FixNoise(NamedTuple):
    """How fixes are made from the true path, for a robot that had no such sensor."""

    period: float = 0.2
    sigma_xy: float = 0.02
    limit_xy: float = 0.07
    sigma_theta: float | None = 0.02  # None: positions only
    limit_theta: float = 0.07


@dataclass
class Dataset:
    credit: str
    parameters: dict[str, Any]  # by their dotted names
    odometry: Columns
    observations: Columns
    others: dict[str, Columns]  # the truth or a reference, by the stem of its file
    fix_noise: FixNoise = FixNoise()
    warnings: list[str] = field(default_factory=list)


def named(names: str, rows: NDArray[Any]) -> Columns:
    """The first columns of `rows`, under the comma-separated `names`."""
    return dict(zip(names.split(","), rows.T, strict=False))
