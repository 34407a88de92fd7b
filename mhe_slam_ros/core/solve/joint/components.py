"""Groups of landmarks that have been seen together, directly or by way of others.

A robot that is carried to new ground maps it in a wrong frame, and nothing shows this until it sees
old and new landmarks at once. The new ones are a component of their own, and can be moved as one.
"""

from __future__ import annotations

from collections.abc import Iterable

from mhe_slam_ros.core.solve.joint.rows import SightingRows


def seen_together(sightings: SightingRows) -> set[int]:
    """The landmarks that last fitted, and others that did since all of those came into view."""
    ticks, slots = (sightings[name][sightings["admitted"]] for name in ("tick", "slot"))
    if not len(ticks):
        return set()
    first = dict(zip(slots[::-1].tolist(), ticks[::-1].tolist(), strict=True))
    since = max(first[slot] for slot in slots[ticks == ticks.max()].tolist())
    return set(slots[ticks >= since].tolist())


class Components:
    """A component is named by a number, and an older one has a lower."""

    def __init__(self) -> None:
        self._component_of: dict[int, int] = {}
        self._made = 0

    def of(self, slot: int) -> int:
        return self._component_of.get(slot, 0)

    def members(self, component: int) -> set[int]:
        return {slot for slot, own in self._component_of.items() if own == component}

    def join(self, slots: Iterable[int]) -> None:
        """These landmarks fit one view. Those that are new become part of the others' component."""
        slots, component_of = list(slots), self._component_of
        components = {component_of[slot] for slot in slots if slot in component_of}
        if slots and not components:
            self._made += 1
        oldest = min(components, default=self._made)
        for component in components - {oldest}:
            slots += self.members(component)
        component_of.update(dict.fromkeys(slots, oldest))

    def forget(self, slot: int) -> None:
        self._component_of.pop(slot, None)
