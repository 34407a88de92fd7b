"""Sightings meet their landmarks: each cuts the enclosure and, through the gate, the estimate."""

from __future__ import annotations

from math import inf
from struct import Struct
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.faults.landmark_disputes import LandmarkDisputes
from mhe_slam_ros.core.geometry import Array, Mask, between_all
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.map.record import DISAGREES, FAILED, GATED, MISSED, UPDATE
from mhe_slam_ros.core.map.runner import Runner
from mhe_slam_ros.core.schemes.base import Outcomes, Poses
from mhe_slam_ros.core.sets.contractor import Contractor
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.sets.sliced_set import PoseSet, SlicedSet
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Sightings

_STATE, _SHARED_END = UPDATE["state"], UPDATE["model"].stop
_SHARED = Struct(
    f"{_SHARED_END - _STATE.start}d"
)  # what the sightings of an instant have in common
_NOTHING = Outcomes([], [], [], [])


class Due(NamedTuple):
    """Sightings that have waited out their lag, with the sets that they were made from."""

    sightings: Sightings
    base_set: PoseSet  # of their tick
    sensor_set: DiscSet
    refused: Mask | None  # by the scheme's own gate
    step: Motion  # up to their tick


class MapUpdate:
    def __init__(self, landmark_map: LandmarkMap, runner: Runner, counts: dict[str, int]) -> None:
        self._map, self._runner, self._counts = landmark_map, runner, counts
        self._disputes = LandmarkDisputes(landmark_map, runner, counts)
        self._contractor = Contractor(landmark_map.config)
        self._frequency = landmark_map.config.frequency

    def observe(self, due: list[Due], poses: Poses) -> Outcomes:
        if not due:
            return _NOTHING
        self._map.version += 1
        slots = due[0].sightings.slots
        if len(due) > 1:
            slots = [slot for each in due for slot in each.sightings.slots]
        updates = self._rows(due, slots, poses)
        rebuilt: list[int] = []
        if len(set(slots)) == len(slots):
            outcomes = self._update(slots, updates, rebuilt)
        else:
            outcomes = [0.0] * len(slots)
            for rows in _rounds(slots):
                some = self._update([slots[row] for row in rows], updates[rows], rebuilt)
                for row, outcome in zip(rows, some, strict=True):
                    outcomes[row] = outcome
        sightings, sensor_sets = [each.sightings for each in due], [each.sensor_set for each in due]
        return Outcomes(sightings, sensor_sets, outcomes, rebuilt)

    def _update(self, slots: list[int], updates: Array, rebuilt: list[int]) -> list[float]:
        outcomes = self._runner.update(self._map.records, np.array(slots), updates)
        if max(outcomes) >= DISAGREES:
            self._counts["failed_solves"] += outcomes.count(FAILED)
            for slot, update, outcome in zip(slots, updates, outcomes, strict=True):
                if outcome in (GATED, MISSED):
                    self._map.count_rejected([slot])
                if outcome == MISSED:
                    rebuilt += [slot] * self._disputes.missed(slot, update)
                elif outcome in (DISAGREES, GATED) and not update[UPDATE.at("is_refused")]:
                    self._disputes.disagreed(slot, update, was_taken=outcome == DISAGREES)
        return outcomes

    def _rows(self, due: list[Due], slots: list[int], poses: Poses) -> Array:
        updates, first = np.zeros((len(slots), UPDATE.size)), 0
        for sightings, base_set, sensor_set, refused, step in due:
            offset, block = sightings.offset, updates[first : first + len(sightings.slots)]
            when = (*poses.at(sightings.tick).tolist(), sightings.stamp, sightings.tick)
            where = (*offset[:3], *offset[5:], *sensor_set, *sightings.sensor.reach)
            drift_rate = (step.var_xy * self._frequency, step.var_theta * self._frequency)
            block[:, : _STATE.start] = sightings.rows
            block[:, _STATE.start : _SHARED_END] = np.frombuffer(
                _SHARED.pack(*when, *where, *drift_rate, sightings.sensor.model_index)
            )
            if refused is not None:
                block[:, UPDATE.at("is_refused")] = refused
            if type(base_set) is SlicedSet and sensor_set.radius < inf:
                seen = (base_set, offset, sightings.sensor.regions(sightings.rows))
                block[:, UPDATE["supports"]] = self._contractor.landmark_supports(*seen)
                block[:, UPDATE.at("has_supports")] = 1.0
            first += len(block)

        if poses.local_covariance is not None:
            submaps = self._map.column("submap", slots).astype(np.intp)
            rows, states = np.flatnonzero(submaps), updates[:, _STATE]
            states[rows, :3] = between_all(
                self._map.submaps.origins[submaps[rows]], states[rows, :3]
            )
            states[rows, 3:] = poses.local_covariance
        return updates


def _rounds(slots: list[int]) -> list[list[int]]:
    """Rows, grouped so that no landmark comes twice in a group."""
    rounds: list[list[int]] = []
    times_seen: dict[int, int] = {}
    for row, slot in enumerate(slots):
        turn = times_seen[slot] = times_seen.get(slot, -1) + 1
        if turn == len(rounds):
            rounds.append([])
        rounds[turn].append(row)
    return rounds
