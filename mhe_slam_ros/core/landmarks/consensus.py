"""What follows when sightings miss a landmark's enclosure.

One miss is an outlier. Misses that agree with each other are a rival for the landmark's place, and
the majority wins. Misses by a little, again and again, show that a limit is too tight.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.landmarks.record import SIGHTING
from mhe_slam_ros.core.landmarks.runner import Runner
from mhe_slam_ros.core.measurements import Array

_MISSES_TO_DOUBT = 4  # that agree: the bound is withdrawn
_MISSES_TO_MOVE = 15  # that agree: they outvote any past, for the landmark may have been moved
_NEAR_MISSES_TO_DOUBT = 3
_NEAR = 3.0  # a near miss would have hit, were the limits this much wider
_MEMORY = 30  # accepted sightings after which a miss is forgotten
_PROBATION = 5  # sightings that must agree after a conflict; it doubles with each further one
_MAX_DISPUTES = 2000


class _Miss(NamedTuple):
    sighting: Array
    accepted_before: float
    is_near: bool


class Consensus:
    def __init__(self, runner: Runner, counts: dict[str, int]) -> None:
        self._runner = runner
        self._at = runner.layout.at
        self._counts = counts
        self._misses: dict[int, deque[_Miss]] = {}  # by slot, least recently disputed first

    def forget(self) -> None:
        self._misses.clear()

    def judge(self, slot: int, record: Array, sighting: Array) -> bool:
        """Weigh one more miss against `record`, in place. True if a rival has replaced it."""
        at = self._at
        accepted = record[at("sightings")]
        record[at("rejected")] += 1
        misses = self._remember(
            slot, _Miss(sighting.copy(), accepted, self._is_near(record, sighting))
        )

        rival, oldest = self._rival(misses)
        votes, support = rival[at("support")], record[at("support")]
        since = accepted - oldest.accepted_before
        if votes > min(support, since + _MISSES_TO_MOVE - 1):
            if record[at("is_mapped")] and not record[at("probation")]:
                self._counts["landmark_conflicts"] += 1
            rival[at("sightings")] += accepted
            rival[at("rejected")] = record[at("rejected")]
            rival[at("conflicts")] = record[at("conflicts")]
            if support >= _MISSES_TO_DOUBT:
                rival[at("probation")] = max(_PROBATION - votes, 0)
            record[:] = rival
            del self._misses[slot]
            return True
        if votes >= since + _MISSES_TO_DOUBT:
            self._open_conflict(record, _MISSES_TO_DOUBT)
        elif sum(miss.is_near for miss in misses) >= _NEAR_MISSES_TO_DOUBT:
            self._open_conflict(record, _PROBATION * 2 ** min(record[at("conflicts")], 10))
            record[at("conflicts")] += 1
            self._start_enclosure_again(record)
            del self._misses[slot]
        return False

    def _remember(self, slot: int, miss: _Miss) -> deque[_Miss]:
        misses = self._misses.pop(slot, None) or deque(maxlen=2 * _MISSES_TO_MOVE)
        while misses and miss.accepted_before - misses[0].accepted_before > _MEMORY:
            misses.popleft()
        misses.append(miss)
        self._misses[slot] = misses
        if len(self._misses) > _MAX_DISPUTES:
            del self._misses[next(iter(self._misses))]
        return misses

    def _is_near(self, record: Array, sighting: Array) -> bool:
        if not record[self._runner.layout["is_cut"]].all():
            return False
        lenient = sighting.copy()
        lenient[SIGHTING["pose_set"]] *= (1.0, 1.0, _NEAR, 1.0, _NEAR)
        return self._runner.trial(record, lenient, _NEAR) is not None

    def _rival(self, misses: deque[_Miss]) -> tuple[Array, _Miss]:
        """A record made of the newest miss and all that agree with it, and the oldest."""
        rival, oldest = np.zeros(self._runner.layout.size), misses[-1]
        for miss in reversed(misses):
            grown = self._runner.trial(rival, miss.sighting)
            if grown is not None:
                rival, oldest = grown, miss
        return rival, oldest

    def _open_conflict(self, record: Array, probation: float) -> None:
        if not record[self._at("probation")]:
            self._counts["landmark_conflicts"] += 1
        record[self._at("probation")] = max(record[self._at("probation")], probation)

    def _start_enclosure_again(self, record: Array) -> None:
        """The estimate stays, but with a short memory, in case the landmark has shifted."""
        layout = self._runner.layout
        record[layout["is_cut"]] = 0.0
        fade = min(1.0, _MEMORY / max(record[layout.at("support")], 1.0))
        record[layout.at("support")] = min(record[layout.at("support")], _MEMORY)
        if "last_stamp" in layout.sizes:
            record[layout["covariance"]] /= fade
        if "arrival_information" in layout.sizes:
            record[layout["arrival_information"]] *= fade
