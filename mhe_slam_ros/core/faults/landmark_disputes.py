"""What follows when sightings contradict a landmark's enclosure, or only its estimate.

One miss of the enclosure is an outlier. Misses that agree with each other make a challenger for the
landmark's place, and the vote decides. Misses by a little, again and again, show that a limit is
too tight.

Wrong sightings that overlap the enclosure can still make a wrong estimate, which the robust loss
would then defend: every true sighting looks like an outlier. So does each sighting of a landmark
that has moved by too little to miss the enclosure. The same vote starts both again.
"""

from __future__ import annotations

from collections import deque
from math import inf
from typing import NamedTuple, TypeVar

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.vote import Tally
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.map.record import GATED, MISSED, UPDATE
from mhe_slam_ros.core.map.runner import Runner

_Entry = TypeVar("_Entry")


class _Miss(NamedTuple):
    update: Array
    accepted_before: float
    is_near: bool


class _Disagreement(NamedTuple):
    tally: Tally
    sightings: float  # the landmark's count, when the tally was made
    size: float  # of the enclosure, before the sightings against it wore it down


class LandmarkDisputes:
    def __init__(self, landmark_map: LandmarkMap, runner: Runner, counts: dict[str, int]) -> None:
        self._map, self._runner, self._counts = landmark_map, runner, counts
        self._layout, self._at = landmark_map.layout, landmark_map.layout.at
        self._generation = landmark_map.generation
        # By slot, the least recently disputed first.
        self._misses: dict[int, deque[_Miss]] = {}
        self._disagreements: dict[int, _Disagreement] = {}

    def missed(self, slot: int, update: Array) -> bool:
        """Weigh one more miss. True if a challenger has replaced the landmark."""
        record, at = self._record(slot), self._at
        accepted, update = record[at("sightings")], update.copy()
        update[UPDATE.at("is_refused")] = 0.0
        misses = self._misses.pop(slot, None) or deque(maxlen=2 * CONSTANTS.vote_memory)
        while misses and accepted - misses[0].accepted_before > CONSTANTS.near_miss_memory:
            misses.popleft()
        misses.append(_Miss(update, accepted, self._is_near(record, update)))

        challenger, oldest = self._challenger(record, misses)
        since = accepted - oldest.accepted_before
        tally = Tally(record[at("support")] - since, challenger[at("support")], since)
        if tally.is_outvoted:
            self._replace(record, challenger)
            return True
        if tally.is_doubted:
            self._open_conflict(record, CONSTANTS.vote_doubt)
        elif sum(miss.is_near for miss in misses) >= CONSTANTS.near_misses_to_conflict:
            self._open_conflict(record, CONSTANTS.probation * 2 ** min(record[at("conflicts")], 10))
            record[at("conflicts")] += 1
            self._start_enclosure_again(record)
            return False
        _remember(self._misses, slot, misses)
        return False

    def disagreed(self, slot: int, update: Array, was_taken: bool) -> None:
        """Weigh one more sighting that is far from the estimate."""
        record, at = self._record(slot), self._at
        seen = record[at("sightings")]
        tally, before, size = self._disagreements.pop(slot, _Disagreement(Tally(0, 0), 0, inf))
        tally = tally._replace(in_favour=tally.in_favour + seen - before - was_taken)
        if tally.lead <= 0:
            tally, size = Tally(record[at("support")] - was_taken, 0), self._size(slot)
        if update[UPDATE["pose_set"]][2] > size:
            return  # the pose is known less well than the landmark, so the pose is at fault
        tally = tally._replace(against=tally.against + 1)
        if not tally.is_outvoted:
            _remember(self._disagreements, slot, _Disagreement(tally, seen, size))
            return
        self._counts["landmarks_replaced"] += 1
        self._map.forget_enclosure(slot)
        record[at("is_mapped")] = record[at("support")] = 0.0
        record[self._layout["covariance"]] = record[at("last_stamp") :] = 0.0

    def _record(self, slot: int) -> Array:
        if self._generation != self._map.generation:
            self._generation = self._map.generation
            self._misses.clear()
            self._disagreements.clear()
        return self._map.records[slot]

    def _size(self, slot: int) -> float:
        if not self._map.are_bounded([slot])[0]:
            return inf
        return float(np.ptp(self._map.enclosures([slot]).reshape(-1, 2), axis=0).max())

    def _is_near(self, record: Array, update: Array) -> bool:
        if not record[self._layout["is_cut"]].all():
            return False
        lenient, wider = update.copy(), CONSTANTS.near_miss
        lenient[UPDATE["pose_set"]] *= (1.0, 1.0, wider, 1.0, wider)
        lenient[UPDATE["limits"]] *= wider
        lenient[UPDATE.at("has_supports")] = 0.0
        return self._runner.trial(record, lenient)[1] < MISSED

    def _challenger(self, record: Array, misses: deque[_Miss]) -> tuple[Array, _Miss]:
        """A record made of the newest miss and all that agree with it, and the oldest of them."""
        challenger, oldest = np.zeros_like(record), misses[-1]
        for name in ("submap", "key_until", "rejected", "conflicts"):
            challenger[self._at(name)] = record[self._at(name)]
        for miss in reversed(misses):
            grown, outcome = self._runner.trial(challenger, miss.update)
            if outcome < GATED:
                challenger, oldest = grown, miss
        return challenger, oldest

    def _replace(self, record: Array, challenger: Array) -> None:
        at = self._at
        if record[at("is_mapped")] and not record[at("probation")]:
            self._counts["landmark_conflicts"] += 1
        challenger[at("sightings")] += record[at("sightings")]
        if record[at("support")] >= CONSTANTS.vote_doubt:
            challenger[at("probation")] = max(CONSTANTS.probation - challenger[at("support")], 0)
        record[:] = challenger

    def _open_conflict(self, record: Array, probation: float) -> None:
        if not record[self._at("probation")]:
            self._counts["landmark_conflicts"] += 1
        record[self._at("probation")] = max(record[self._at("probation")], probation)

    def _start_enclosure_again(self, record: Array) -> None:
        """The estimate stays, but with a short memory, in case the landmark has shifted."""
        layout, support = self._layout, record[self._at("support")]
        fade = min(1.0, CONSTANTS.near_miss_memory / max(support, 1.0))
        record[layout["is_cut"]], record[layout.at("support")] = 0.0, round(support * fade)
        record[layout["covariance"]] /= fade
        if "arrival_information" in layout.sizes:
            record[layout["arrival_information"]] *= fade


def _remember(table: dict[int, _Entry], slot: int, entry: _Entry) -> None:
    table[slot] = entry
    if len(table) > CONSTANTS.disputes_kept:
        del table[next(iter(table))]
