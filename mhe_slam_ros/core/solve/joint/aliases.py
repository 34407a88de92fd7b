"""Landmarks that stand in one place and have never been seen together.

One of the two may be the other under a misread ID. So neither can prove that the robot was carried,
and either is soon outvoted.
"""

from __future__ import annotations

from collections.abc import Iterable


class Aliases:
    def __init__(self) -> None:
        self._pairs: set[tuple[int, int]] = set()

    @property
    def slots(self) -> set[int]:
        return {slot for pair in self._pairs for slot in pair}

    def add(self, slot: int, others: Iterable[int]) -> None:
        self._pairs.update((slot, other) for other in others)

    def tell_apart(self, seen_at_once: set[int]) -> None:
        self._pairs = {pair for pair in self._pairs if not seen_at_once.issuperset(pair)}

    def forget(self, slot: int) -> None:
        self._pairs = {pair for pair in self._pairs if slot not in pair}
