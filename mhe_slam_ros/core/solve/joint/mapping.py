"""Which keys are in the state: a new one must pass the gate, and a wrong one is outvoted."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.faults.vote import Tally
from mhe_slam_ros.core.geometry import Array, Indices
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.solve.joint.placement import AGREEMENT, KeyFit, Views, consensus, place
from mhe_slam_ros.core.solve.joint.problem import Problem
from mhe_slam_ros.core.solve.joint.smoother import JointWindow
from mhe_slam_ros.core.solve.joint.tracking import Tracking


class Newcomer(NamedTuple):
    slot: int
    rows: Indices  # of the smoother's sightings
    placement: KeyFit
    aliases: list[int]


class Mapping:
    def __init__(
        self, smoother: JointWindow, tracking: Tracking, landmark_map: LandmarkMap, notices: Notices
    ) -> None:
        self._smoother, self._tracking, self._map = smoother, tracking, landmark_map
        self._notices = notices
        notices.count("dropped_map_full", 0)

    def take_over(
        self, slots: list[int], positions: Array, covariance: Array, origin: int | None = None
    ) -> None:
        """Make keys of mapped landmarks: independent of all else, or one tied to a submap."""
        smoother = self._smoother
        if origin is None:
            smoother.arrival.load(slots, positions, covariance)
        else:
            smoother.arrival.add_landmark(slots[0], positions[0], covariance, origin)
        sightings = self._map.column("support", slots)
        mapped = -1 if origin is None else smoother.submaps[origin][0]
        smoother.spans |= dict.fromkeys(slots, (mapped, mapped))
        for slot, support in zip(slots, sightings.tolist(), strict=True):
            smoother.support[slot] = max(int(support), 1)
            smoother.note_landmark(slot)

    def review(self, problem: Problem, fresh: Indices) -> list[int]:
        """Place those of the landmarks just seen that can be; returns their slots."""
        smoother = self._smoother
        rows = smoother.rows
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
        if len(mapped) < CONSTANTS.max_keys:
            return
        surplus = sum(slot not in mapped for slot in fresh.tolist())
        if surplus:
            self._notices.count("dropped_map_full", surplus)
            self._notices.warn(
                "map full",
                f"the map has {CONSTANTS.max_keys} landmarks, the limit of 'scheme: coupled'; "
                "further ones stay waiting. 'scheme: auto' has no such limit",
            )
        smoother.rows = smoother.rows[smoother.are_placed()]

    def remove(self, slot: int) -> None:
        smoother = self._smoother
        smoother.arrival.drop_landmark(slot)
        smoother.note_landmark(slot)
        self._tracking.components.forget(slot)
        self._tracking.aliases.forget(slot)
        del smoother.support[slot], smoother.against[slot]
        smoother.spans.pop(slot, None)
        smoother.rows["admitted"][smoother.rows["slot"] == slot] = False

    def _is_pose_in_doubt(self) -> bool:
        """Several landmarks have just begun to disagree: it is too early to say who is wrong."""
        smoother, tracking = self._smoother, self._tracking
        if tracking.is_guess or tracking.is_held_in_place():
            return False
        rows = smoother.rows[tracking.disputed()]
        is_recent = len(rows) and rows["tick"].min() >= smoother.arrival.tick
        return bool(is_recent) and len(set(rows["slot"].tolist())) > 1

    def _judge(self, problem: Problem, slot: int) -> Newcomer | None:
        smoother, model = self._smoother, self._smoother.model
        sightings = smoother.rows
        own = sightings["slot"] == slot
        rows, needed = self._of_best_model(np.flatnonzero(own & ~sightings["admitted"]))
        support = smoother.support[slot] + int(sightings["admitted"][own].sum())
        if slot in smoother.arrival.landmarks:
            if not self._is_outvoted(slot, support, rows):
                return None
            needed = max(needed, min(support + 1, CONSTANTS.agreeing_to_move))
        if len(rows) < needed:
            return None

        rows = rows[np.argsort(sightings["tick"][rows], kind="stable")]
        if len(rows) > (most := 2 * CONSTANTS.kept_sightings):
            rows = rows[np.linspace(0, len(rows) - 1, most).astype(int)]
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
        aliases = self._standing_there(slot, rows[agreeing], placement)
        # They may be that landmark's, misread: never enough to move this one, and slow to map it.
        if aliases and (
            slot in smoother.arrival.landmarks
            or agreeing.sum() < needed + CONSTANTS.alias_sightings
        ):
            return None
        return Newcomer(slot, rows[agreeing], placement, aliases)

    def _of_best_model(self, rows: Indices) -> tuple[Indices, int]:
        """One model places a landmark, and the gate then admits the others. How many it needs."""
        model, data = self._smoother.model, self._smoother.rows["data"]
        indices = model.model_indices(data[rows])
        groups = [rows[indices == index] for index in set(indices.tolist())]
        choices = [(own, self._map.min_sightings(model.weakest(data[own]))) for own in groups]
        return min(choices, key=lambda choice: (len(choice[0]) < choice[1], choice[1]))

    def _is_outvoted(self, slot: int, support: int, rows: Indices) -> bool:
        smoother, tracking = self._smoother, self._tracking
        sightings = smoother.rows
        if tracking.is_guess and slot not in tracking.loose:
            return False
        in_window = int((sightings["due"][rows] >= smoother.arrival.tick).sum())
        against = smoother.against[slot] + in_window
        tally = Tally(support, against)
        if tally.is_outvoted and support < CONSTANTS.vote_memory:
            return True
        # Against an established landmark, something else must vouch for the pose.
        is_confirmed = sightings["admitted"][sightings["slot"] == slot].any()
        is_vouched = tracking.is_held_in_place() or self._fitting()
        if slot in tracking.aliases.slots:
            tally = Tally(CONSTANTS.agreeing_to_move - 1, against)
        return bool(tally.is_outvoted and is_vouched and not is_confirmed)

    def _fitting(self) -> set[int]:
        """The keys that have borne the pose out of late."""
        smoother, rows = self._smoother, self._smoother.rows
        is_recent = rows["tick"] >= smoother.newest - CONSTANTS.agreeing_to_move
        return set(rows["slot"][rows["admitted"] & is_recent].tolist())

    def _has_moved(self, slot: int) -> bool:
        """Whether a key still fits that was there when this one last did: drift cannot do that."""
        spans = self._smoother.spans
        peers = (self._fitting() - {slot}) & spans.keys()
        return slot in spans and any(spans[peer][0] <= spans[slot][1] for peer in peers)

    def _standing_there(self, slot: int, rows: Indices, placement: KeyFit) -> list[int]:
        """Other landmarks that these sightings fit, and that were not seen in the same ticks."""
        arrival, sightings = self._smoother.arrival, self._smoother.rows
        meanwhile = sightings["admitted"] & np.isin(sightings["tick"], sightings["tick"][rows])
        others = sorted(arrival.landmarks.keys() - {slot, *sightings["slot"][meanwhile].tolist()})
        offsets = arrival.best[arrival.landmark_entries(others)].reshape(-1, 2) - placement.position
        # One sighting's noise, which also stands for the errors of that landmark and of the pose.
        spread = placement.covariance * len(rows)
        squared = (offsets @ np.linalg.inv(spread) * offsets).sum(axis=1)
        return [others[row] for row in np.flatnonzero(squared < AGREEMENT)]

    def _views(self, problem: Problem, rows: Indices) -> Views:
        smoother, arrival = self._smoother, self._smoother.arrival
        sightings = smoother.rows[rows]
        ticks = sightings["tick"]
        is_earlier = ticks < arrival.tick
        entries = arrival.pose_entries(ticks[is_earlier].tolist())
        covariance = problem.joint_covariance(entries, ticks[~is_earlier] - arrival.tick)
        return Views(sightings["data"], smoother.poses_at(ticks), covariance)

    def _add(self, newcomer: Newcomer) -> bool:
        smoother, arrival = self._smoother, self._smoother.arrival
        slot, rows, placement, aliases = newcomer
        sightings = smoother.rows
        outvoted = (sightings["slot"] == slot) & (
            sightings["admitted"] | (sightings["tick"] < arrival.tick)
        )
        outvoted[rows] = False
        if slot in arrival.landmarks:
            # From a wide pose set, sightings of its new place never miss the old enclosure.
            if self._has_moved(slot):
                self._map.forget_enclosure(slot)
            self.remove(slot)
            self._notices.count("landmarks_replaced")
        elif len(arrival.landmarks) >= CONSTANTS.max_keys:
            return False
        # A prior that is loose enough to count for nothing.
        variance = CONSTANTS.looseness * (
            placement.distance**2 + CONSTANTS.looseness * placement.covariance.trace()
        )
        arrival.add_landmark(slot, placement.position, variance * np.eye(2))
        smoother.note_landmark(slot)
        self._tracking.aliases.add(slot, aliases)
        smoother.reject(outvoted)
        sightings["admitted"][rows] = True
        # Sightings from before the window stay for a whole one, to be linearised at a good place.
        sightings["due"][rows[sightings["tick"][rows] < arrival.tick]] = smoother.newest
        return True
