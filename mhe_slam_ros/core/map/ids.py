"""Landmark IDs, and the row of the map that each one has."""

from __future__ import annotations

import re
from collections.abc import Sequence
from numbers import Real

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.limits import MAX_ID_LENGTH, MAX_LANDMARKS
from mhe_slam_ros.core.measurements import LandmarkId

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")


class Ids:
    """7, 7.0 and "7" are one landmark: files and detectors do not agree on the type."""

    def __init__(self) -> None:
        self.by_slot: list[LandmarkId] = []
        self._slot_of: dict[LandmarkId, int] = {}

    def find(self, id: LandmarkId) -> int | None:
        return self._slot_of.get(canonical(id))

    def slots(self, ids: Sequence[LandmarkId]) -> list[int]:
        """New IDs get new slots. If one is refused, none does."""
        slot_of = self._slot_of
        try:
            return [slot_of[id] for id in ids]
        except (KeyError, TypeError):
            proper = [id if type(id) is int and id in slot_of else canonical(id) for id in ids]
        new = dict.fromkeys(id for id in proper if id not in slot_of)
        if len(self.by_slot) + len(new) > MAX_LANDMARKS:
            raise InputError(f"more than {MAX_LANDMARKS} landmarks, which is the limit")
        for id in new:
            slot_of[id] = len(self.by_slot)
            self.by_slot.append(id)
        return [slot_of[id] for id in proper]


def canonical(id: object) -> LandmarkId:
    if isinstance(id, str):
        if not 0 < len(id) <= MAX_ID_LENGTH:
            raise InputError(f"landmark ID {quote(id)} must have 1 to {MAX_ID_LENGTH} characters")
        return int(id) if _PLAIN_INTEGER.fullmatch(id) else str(id)
    if isinstance(id, Real) and -(2**64) < id < 2**64 and id % 1 == 0:  # type: ignore[operator]
        return int(id)  # type: ignore[call-overload]
    raise InputError(f"landmark ID {quote(id)} must be a text or an integer of at most 64 bits")
