"""Outvotes an estimate that wrong sightings made, where they were too near to miss the enclosure.

The robust loss would go on defending it: every true sighting looks like an outlier.
"""

from __future__ import annotations

from typing import NamedTuple

from mhe_slam_ros.core.kernels.symbolic import Layout
from mhe_slam_ros.core.measurements import Array

_MOST_SUPPORT = 30  # sightings; a longer past counts for no more
_MAX_TALLIES = 10_000


class _Tally(NamedTuple):
    """All but `dissenting` are readings of the landmark's count of sightings."""

    estimate_began: float
    dissent_began: float
    dissenting: int


class Dissent:
    def __init__(self, layout: Layout, counts: dict[str, int]) -> None:
        self._layout = layout
        self._counts = counts
        self._tallies: dict[int, _Tally] = {}  # by slot, least recently disputed first

    def forget(self) -> None:
        self._tallies.clear()

    def note(self, slot: int, record: Array) -> None:
        """Count the sighting that `record` has just taken in. A majority restarts the estimate."""
        seen = record[self._layout.at("sightings")]
        began, since, dissenting = self._tallies.pop(slot, _Tally(0.0, 0.0, 0))
        began = max(began, seen - record[self._layout.at("support")])
        if since < began or seen - 1 - since >= 2 * dissenting:
            since, dissenting = seen - 1, 0  # the last dissent has been outnumbered
        dissenting += 1

        lead = 2 * dissenting - (seen - since)
        if lead > min(since - began, _MOST_SUPPORT) + 1:
            self._restart(record)
            began, since, dissenting = seen, seen, 0
        self._tallies[slot] = _Tally(began, since, dissenting)
        if len(self._tallies) > _MAX_TALLIES:
            del self._tallies[next(iter(self._tallies))]

    def _restart(self, record: Array) -> None:
        """The enclosure stays: it never rested on the estimate."""
        self._counts["landmarks_replaced"] += 1
        record[self._layout.at("is_mapped")] = 0.0
        record[self._layout["covariance"]] = 0.0
        record[self._layout.at("last_stamp") :] = 0.0  # the solver's fields
