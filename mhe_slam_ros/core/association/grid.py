"""Finds the landmarks around a place, at a cost that does not depend on the size of the map."""

from __future__ import annotations

from itertools import product

import numpy as np

from mhe_slam_ros.core.association.matching import Places
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Indices

_NOWHERE = complex(np.inf, 0.0)


class Grid:
    def __init__(self) -> None:
        self._cells: dict[complex, set[int]] = {}
        self._cell_of: Places = np.zeros(0, complex)  # by slot

    def put(self, slots: Indices, places: Places) -> None:
        """A place of NaN takes the landmark out."""
        if len(slots) and (lacking := slots.max() + 1 - len(self._cell_of)) > 0:
            spare = np.full(lacking + len(self._cell_of) // 8, _NOWHERE)
            self._cell_of = np.concatenate([self._cell_of, spare])
        cells = np.where(np.isnan(places), _NOWHERE, _cells(places))
        changed = cells != self._cell_of[slots]
        for slot, cell in zip(slots[changed].tolist(), cells[changed].tolist(), strict=True):
            if (old := complex(self._cell_of[slot])) != _NOWHERE:
                self._cells[old].discard(slot)
            if cell != _NOWHERE:
                self._cells.setdefault(cell, set()).add(slot)
            self._cell_of[slot] = cell

    def around(self, centre: complex, radius: float) -> Indices:
        """Those within `radius`, and some more."""
        low, high = _cells(centre + radius * np.array([-1 - 1j, 1 + 1j])).tolist()
        columns, rows = (
            range(int(low.real), int(high.real) + 1),
            range(int(low.imag), int(high.imag) + 1),
        )
        if len(columns) * len(rows) < len(self._cells):
            cells = [complex(*cell) for cell in product(columns, rows)]
        else:
            cells = [c for c in self._cells if int(c.real) in columns and int(c.imag) in rows]
        return np.sort(np.array([slot for c in cells for slot in self._cells.get(c, ())], np.intp))


def _cells(places: Places) -> Places:
    return np.floor(places.view(float) / CONSTANTS.grid_cell).view(complex)
