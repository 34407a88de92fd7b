"""Which landmarks are in the state: a new one must pass the gate, and a wrong one is outvoted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.coupled.chart import Indices
from mhe_slam_ros.core.coupled.placement import Placement, Views, consensus, place
from mhe_slam_ros.core.coupled.problem import Problem
from mhe_slam_ros.core.coupled.smoother import Smoother
from mhe_slam_ros.core.coupled.tracking import Tracking
from mhe_slam_ros.core.landmarks.map import LandmarkMap

MAX_COUPLED_LANDMARKS = 1000
ESTABLISHED = 20  # rejected sightings in a row that outvote any number of earlier ones
_MOST_VIEWS = 24
_SAME_PLACE_SIGMAS = 4.0
_TWIN_VIEWS = 2
_VOUCHING_TICKS = 5
_LEAST_DISSENT_VIEWS = 6  # that must agree with each other, to move an established landmark
_FIRST_SIGMA_PER_DISTANCE = 3.0  # a new landmark's prior, loose enough to count for nothing


class Newcomer(NamedTuple):
    slot: int
    rows: Indices  # of the smoother's sightings
    placement: Placement
    twins: list[int]


class Mapping:
    def __init__(
        self,
        smoother: Smoother,
        tracking: Tracking,
        landmark_map: LandmarkMap,
        counts: dict[str, int],
        warnings: list[str],
    ) -> None:
        self._smoother, self._tracking, self._map = smoother, tracking, landmark_map
        self._counts, self._warnings = counts, warnings
        counts.setdefault("landmarks_replaced", 0)
        counts.setdefault("dropped_map_full", 0)

    def review(self, problem: Problem, fresh: Indices) -> list[int]:
        """Place those of the landmarks just seen that can be; returns their slots."""
        smoother = self._smoother
        rows = smoother.sightings
        unused = ~rows["admitted"] & (rows["tick"] >= smoother.arrival.tick)
        slots = sorted(set(fresh.tolist()) & set(rows["slot"][unused].tolist()))
        if not slots or self._is_pose_in_doubt():
            return []
        # All are judged before any is added, which would outdate the problem's covariances.
        verdicts = [self._judge(problem, slot) for slot in slots]
        newcomers = [newcomer for newcomer in verdicts if newcomer is not None]
        return [newcomer.slot for newcomer in newcomers if self._add(newcomer)]

    def drop_surplus(self, fresh: Indices) -> None:
        """A full map takes no new landmark, so their sightings are of no use."""
        smoother = self._smoother
        mapped = smoother.arrival.landmarks
        if len(mapped) < MAX_COUPLED_LANDMARKS:
            return
        surplus = sum(slot not in mapped for slot in fresh.tolist())
        if surplus and not self._counts["dropped_map_full"]:
            self._warnings.append(
                f"the map has {MAX_COUPLED_LANDMARKS} landmarks, the limit of 'scheme: coupled'; "
                "further ones stay waiting. 'scheme: decoupled' with fixes or anchors takes more"
            )
        self._counts["dropped_map_full"] += surplus
        smoother.sightings = smoother.sightings[smoother.are_mapped()]

    def remove(self, slot: int) -> None:
        smoother = self._smoother
        smoother.arrival.drop_landmark(slot)
        self._tracking.pieces.forget(slot)
        self._tracking.twins.forget(slot)
        del smoother.support[slot], smoother.dissent[slot]
        smoother.sightings["admitted"][smoother.sightings["slot"] == slot] = False

    def _is_pose_in_doubt(self) -> bool:
        """Several landmarks have just begun to disagree: it is too early to say who is wrong."""
        smoother, tracking = self._smoother, self._tracking
        if tracking.is_guess or tracking.is_held_in_place():
            return False
        rows = smoother.sightings[tracking.disputed()]
        is_recent = len(rows) and rows["tick"].min() >= smoother.arrival.tick
        return bool(is_recent) and len(set(rows["slot"].tolist())) > 1

    def _judge(self, problem: Problem, slot: int) -> Newcomer | None:
        smoother, model = self._smoother, self._smoother.model
        sightings = smoother.sightings
        own = sightings["slot"] == slot
        rows = np.flatnonzero(own & ~sightings["admitted"])
        needed = self._map.min_sightings
        support = smoother.support[slot] + int(sightings["admitted"][own].sum())
        if slot in smoother.arrival.landmarks:
            if not self._is_outvoted(slot, support, rows):
                return None
            needed = max(needed, min(support + 1, _LEAST_DISSENT_VIEWS))
        if len(rows) < needed:
            return None

        rows = rows[np.argsort(sightings["tick"][rows], kind="stable")]
        if len(rows) > _MOST_VIEWS:
            rows = rows[np.linspace(0, len(rows) - 1, _MOST_VIEWS).astype(int)]
        views = self._views(problem, rows)
        found = consensus(model, views)
        if found is None:
            return None
        guess, agreeing = found
        if 2 * agreeing.sum() <= len(rows) or agreeing.sum() < needed:
            return None
        placement = place(model, views, guess, agreeing)
        if placement is None:
            return None
        twins = self._standing_there(slot, rows[agreeing], placement)
        # They may be that landmark's, misread: never enough to move this one, and slow to map it.
        if twins and (slot in smoother.arrival.landmarks or agreeing.sum() < needed + _TWIN_VIEWS):
            return None
        return Newcomer(slot, rows[agreeing], placement, twins)

    def _is_outvoted(self, slot: int, support: int, rows: Indices) -> bool:
        smoother, tracking = self._smoother, self._tracking
        sightings = smoother.sightings
        if tracking.is_guess and slot not in tracking.loose:
            return False
        in_window = int((sightings["due"][rows] >= smoother.arrival.tick).sum())
        dissent = smoother.dissent[slot] + in_window
        if support < ESTABLISHED and dissent > support:
            return True
        # With no majority, something else must vouch for the pose.
        is_confirmed = sightings["admitted"][sightings["slot"] == slot].any()
        others = sightings["admitted"] & (sightings["tick"] >= smoother.newest - _VOUCHING_TICKS)
        is_vouched = tracking.is_held_in_place() or others.any()
        needed = _LEAST_DISSENT_VIEWS if slot in tracking.twins.slots else ESTABLISHED
        return bool(dissent >= needed and is_vouched and not is_confirmed)

    def _standing_there(self, slot: int, rows: Indices, placement: Placement) -> list[int]:
        """Other landmarks that these sightings fit, and that were not seen in the same ticks."""
        arrival, sightings = self._smoother.arrival, self._smoother.sightings
        meanwhile = sightings["admitted"] & np.isin(sightings["tick"], sightings["tick"][rows])
        others = sorted(arrival.landmarks.keys() - {slot, *sightings["slot"][meanwhile].tolist()})
        offsets = arrival.best[arrival.landmark_entries(others)].reshape(-1, 2) - placement.position
        # One sighting's noise, which also stands for the errors of that landmark and of the pose.
        spread = placement.covariance * len(rows)
        squared = (offsets @ np.linalg.inv(spread) * offsets).sum(axis=1)
        return [others[row] for row in np.flatnonzero(squared < _SAME_PLACE_SIGMAS**2)]

    def _views(self, problem: Problem, rows: Indices) -> Views:
        smoother, arrival = self._smoother, self._smoother.arrival
        sightings = smoother.sightings[rows]
        ticks = sightings["tick"]
        is_earlier = ticks < arrival.tick
        entries = arrival.pose_entries(ticks[is_earlier].tolist())
        covariance = problem.joint_covariance(entries, ticks[~is_earlier] - arrival.tick)
        return Views(sightings["reading"], smoother.poses_at(ticks), covariance)

    def _add(self, newcomer: Newcomer) -> bool:
        smoother, arrival = self._smoother, self._smoother.arrival
        slot, rows, placement, twins = newcomer
        sightings = smoother.sightings
        outvoted = (sightings["slot"] == slot) & (
            sightings["admitted"] | (sightings["tick"] < arrival.tick)
        )
        outvoted[rows] = False
        if slot in arrival.landmarks:
            self.remove(slot)
            self._counts["landmarks_replaced"] += 1
        elif len(arrival.landmarks) >= MAX_COUPLED_LANDMARKS:
            return False
        variance = (_FIRST_SIGMA_PER_DISTANCE * placement.distance) ** 2
        arrival.add_landmark(
            slot, placement.position, variance + 100 * placement.covariance.trace()
        )
        self._tracking.twins.add(slot, twins)
        smoother.reject(outvoted)
        sightings["admitted"][rows] = True
        # Sightings from before the window stay for a whole one, to be linearised at a good place.
        sightings["due"][rows[sightings["tick"][rows] < arrival.tick]] = smoother.newest
        return True
