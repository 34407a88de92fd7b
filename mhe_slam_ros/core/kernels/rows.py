"""Moves rows about in a small array, several times faster than numpy's indexing can."""

from __future__ import annotations

from struct import Struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.geometry import Array


class Rows:
    """A view of a contiguous two-dimensional array."""

    def __init__(self, array: Array) -> None:
        self._bytes = array.data.cast("B")
        self._row = Struct(f"{array.shape[1]}d")

    def slide(self) -> None:
        """Move every row up by one. The last stays as it was."""
        self._bytes[: -self._row.size] = self._bytes[self._row.size :]

    def get(self, place: int) -> tuple[float, ...]:
        return self._row.unpack_from(self._bytes, place * self._row.size)

    def put(self, place: int, *values: float) -> None:
        self._row.pack_into(self._bytes, place * self._row.size, *values)


def joined(tables: list[NDArray[Any]]) -> NDArray[Any]:
    """Tables of one dtype, end to end. Going by bytes skips numpy's slow matching of fields."""
    return np.frombuffer(bytearray().join([table.tobytes() for table in tables]), tables[0].dtype)


def as_floats(table: NDArray[Any]) -> Array:
    """A view of a contiguous table, with its `Layout` in each row."""
    return np.ndarray((len(table), table.itemsize // 8), float, table)


def as_table(rows: Array, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A copy of such rows, as a table."""
    return np.ndarray(len(rows), dtype, rows.copy())
