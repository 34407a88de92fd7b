"""Groups of landmarks that have been seen together, directly or by way of others.

A robot that is carried to new ground maps it in a wrong frame, and nothing shows this until it sees
old and new landmarks at once. The new ones are a piece of their own, and can be moved as one.
"""

from __future__ import annotations

from collections.abc import Iterable

from mhe_slam_ros.core.coupled.sightings import Sightings


def seen_together(sightings: Sightings) -> set[int]:
    """The landmarks that last fitted, and others that did since all of those came into view."""
    ticks, slots = (sightings[name][sightings["admitted"]] for name in ("tick", "slot"))
    if not len(ticks):
        return set()
    first = dict(zip(slots[::-1].tolist(), ticks[::-1].tolist(), strict=True))
    since = max(first[slot] for slot in slots[ticks == ticks.max()].tolist())
    return set(slots[ticks >= since].tolist())


class Pieces:
    """A piece is named by a number, and an older piece has a lower one."""

    def __init__(self) -> None:
        self._piece_of: dict[int, int] = {}
        self._made = 0

    def of(self, slot: int) -> int:
        return self._piece_of[slot]

    def members(self, piece: int) -> set[int]:
        return {slot for slot, own in self._piece_of.items() if own == piece}

    def join(self, slots: Iterable[int]) -> None:
        """These landmarks fit one view. Those that are new become part of the others' piece."""
        slots, piece_of = list(slots), self._piece_of
        pieces = {piece_of[slot] for slot in slots if slot in piece_of}
        if slots and not pieces:
            self._made += 1
        oldest = min(pieces, default=self._made)
        for piece in pieces - {oldest}:
            slots += self.members(piece)
        piece_of.update(dict.fromkeys(slots, oldest))

    def forget(self, slot: int) -> None:
        self._piece_of.pop(slot, None)
