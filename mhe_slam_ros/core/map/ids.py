"""Landmark IDs, and the row of the map that each one has."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Real
from typing import cast

import numpy as np

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.geometry import Indices
from mhe_slam_ros.core.limits import MAX_ID_LENGTH, MAX_LANDMARKS
from mhe_slam_ros.core.measurements import LandmarkId

MADE_ID = re.compile(r"n([1-9][0-9]{0,14})")
_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class Ids:
    """7, 7.0 and "7" are one landmark: files and detectors do not agree on the type."""

    def __init__(self) -> None:
        self.by_slot: list[LandmarkId] = []
        self._slot_of: dict[LandmarkId, int] = {}
        self.removed: set[int] = set()  # slots that are out of use
        self.made = 0  # the number of the last ID that the estimator gave out
        self.merged: dict[int, list[LandmarkId]] = {}  # by slot, further IDs that lead to it

    def present(self) -> Indices:
        slots = np.arange(len(self.by_slot))
        return np.delete(slots, list(self.removed)) if self.removed else slots

    def number(self, slot: int) -> int:
        """Of an ID that the estimator gave out; zero for any other, which counts as older."""
        found = MADE_ID.fullmatch(str(self.by_slot[slot]))
        return int(found[1]) if found and int(found[1]) <= self.made else 0

    def make(self, spare: int | None) -> int:
        """The slot of a new ID. None is given out twice, in this run or after loading its map."""
        self.made += 1
        while (id := f"n{self.made}") in self._slot_of:
            self.made += 1
        if spare is None:
            return self.slots([id])[0]
        self.removed.remove(spare)
        self.by_slot[spare], self._slot_of[id] = id, spare
        return spare

    def remove(self, slot: int, successor: int | None) -> None:
        """Its ID, and any that led to it, lead to `successor` from now on."""
        self.removed.add(slot)
        for id in [self.by_slot[slot], *self.merged.pop(slot, ())]:
            del self._slot_of[id]
            if successor is not None:
                self.lead(id, successor)

    def lead(self, id: LandmarkId, slot: int) -> None:
        if self._slot_of.setdefault(id, slot) == slot and id != self.by_slot[slot]:
            self.merged.setdefault(slot, []).append(id)

    def find(self, id: LandmarkId) -> int | None:
        return self._slot_of.get(canonical(id))

    def slots(self, ids: Sequence[LandmarkId]) -> list[int]:
        """New IDs get new slots. If one is refused, none does."""
        slot_of = self._slot_of
        try:
            slots = list(map(slot_of.get, ids))
        except TypeError:
            slots = [None] * len(ids)
        if None in slots:
            unknown = {at: canonical(ids[at]) for at, slot in enumerate(slots) if slot is None}
            new = dict.fromkeys(id for id in unknown.values() if id not in slot_of)
            if len(self.by_slot) + len(new) > MAX_LANDMARKS:
                raise InputError(f"more than {MAX_LANDMARKS} landmarks, which is the limit")
            for id in new:
                slot_of[id] = len(self.by_slot)
                self.by_slot.append(id)
            for at, id in unknown.items():
                slots[at] = slot_of[id]
        return cast(list[int], slots)


def canonical(id: object) -> LandmarkId:
    if isinstance(id, str):
        if not 0 < len(id) <= MAX_ID_LENGTH:
            raise InputError(f"landmark ID {quote(id)} must have 1 to {MAX_ID_LENGTH} characters")
        return int(id) if _PLAIN_INTEGER.fullmatch(id) else str(id)
    if isinstance(id, Real) and -(2**64) < id < 2**64 and id % 1 == 0:  # type: ignore[operator]
        return int(id)  # type: ignore[call-overload]
    raise InputError(f"landmark ID {quote(id)} must be a text or an integer of at most 64 bits")
