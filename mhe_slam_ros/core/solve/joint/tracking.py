"""Whether the pose still fits the map, and the way back when it does not."""

from __future__ import annotations

from collections import Counter

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Indices, Mask
from mhe_slam_ros.core.schemes.base import GUESS_COVARIANCE
from mhe_slam_ros.core.solve.joint.aliases import Aliases
from mhe_slam_ros.core.solve.joint.components import Components
from mhe_slam_ros.core.solve.joint.problem import Problem
from mhe_slam_ros.core.solve.joint.search import KeySearch, Match, is_enough
from mhe_slam_ros.core.solve.joint.smoother import JointWindow


class Tracking:
    """`loose` lists the landmarks mapped from a pose that is only a guess; they move with it."""

    def __init__(self, config: Config, smoother: JointWindow, notices: Notices) -> None:
        self._smoother, self._notices = smoother, notices
        notices.count("relocations", 0)
        self._search = KeySearch(config, smoother)
        self.components, self.aliases = Components(), Aliases()
        self.is_guess = False
        self.loose: set[int] = set()
        self._agreed = -1  # the last tick in which most sightings fitted the map
        self._waited = 0

    def reset(self, is_guess: bool) -> None:
        self.is_guess, self.loose = is_guess, set()
        self._agreed, self._waited = self._smoother.newest - 1, 0

    def withheld(self) -> Mask | None:
        """The sightings that a guess is too rough to be gated against."""
        return self._of_firm_landmarks() if self.is_guess else None

    def disputed(self) -> Mask:
        """The sightings of mapped landmarks since they last bore the pose out."""
        mask: Mask = self._of_firm_landmarks() & (self._smoother.rows["tick"] > self._agreed)
        return mask

    def is_held_in_place(self) -> bool:
        """Whether fixes or anchors in the window measure the position, and none disputes it."""
        smoother = self._smoother
        return bool(smoother.absolute_terms[:, [0, 3]].any()) and not smoother.is_doubted

    def review(self, problem: Problem) -> Problem:
        """After a solve with new sightings. Solves again if they have moved the robot."""
        self._note_agreement(problem)
        self.tell_apart()
        if self.is_held_in_place():
            return problem
        mended = self._mend_tear(problem)
        if mended is not None or self._agreed == self._smoother.newest:
            return mended or problem
        disputed = np.flatnonzero(self.disputed())
        found = self._search.find(problem, disputed)
        if found is None:
            return self._try_guess(problem) if self.is_guess and len(disputed) else problem
        if not self.is_guess and self._is_drift(found):
            problem = self._admit(found)
            if self._smoother.rows["admitted"][self._recent(found.rows)].mean() > 0.5:
                return problem
        if not self._can_prove_a_jump(found):
            return problem
        self._relocate(found, self.loose)
        return self._smoother.solve()

    def tell_apart(self) -> None:
        """Landmarks that fit in one and the same tick are no aliases."""
        if self.aliases.slots:
            rows = self._smoother.rows
            fits_now = rows["admitted"] & (rows["tick"] == self._smoother.newest)
            self.aliases.tell_apart(set(rows["slot"][fits_now].tolist()))

    def move(self, pose: Array, covariance: Array, slots: set[int]) -> None:
        """Put the robot at `pose`, which is no longer a guess; the landmarks `slots` go with it."""
        smoother = self._smoother
        pose = pose.copy()
        pose[2] += 2 * np.pi * round((smoother.poses[-1, 2] - pose[2]) / (2 * np.pi))
        smoother.relocate(pose, covariance, slots)
        self.reset(is_guess=False)

    def _of_firm_landmarks(self) -> Mask:
        mask = self._smoother.are_placed()
        if self.loose:
            mask &= ~np.isin(self._smoother.rows["slot"], list(self.loose))
        return mask

    def _note_agreement(self, problem: Problem) -> None:
        rows = problem.rows[problem.rows["tick"] > self._agreed]
        if len(rows) and not self.is_guess:
            ages = rows["tick"] - rows["tick"].min()
            admitted = np.bincount(ages, rows["admitted"])
            agreed = np.flatnonzero((admitted > 0) & (2 * admitted >= np.bincount(ages)))
            if len(agreed):
                self._agreed = int(rows["tick"].min() + agreed[-1])

    def _recent(self, rows: Indices) -> Indices:
        smoother = self._smoother
        recent: Indices = rows[smoother.rows["tick"][rows] >= smoother.arrival.tick]
        return recent

    def _is_drift(self, found: Match) -> bool:
        """Whether the robot got there by its wheels, so that the path before still counts."""
        surprises = self._smoother.rows["surprise"][self._recent(found.rows)]
        return bool(surprises.min() <= CONSTANTS.drift_sigmas**2)

    def _can_prove_a_jump(self, found: Match) -> bool:
        rows = self._smoother.rows[found.rows]
        is_sure = ~np.isin(rows["slot"], list(self.aliases.slots))
        # However it came about, a crowd of landmarks that agree is not misread.
        is_crowd = len(set(rows["slot"].tolist())) >= CONSTANTS.crowd
        return self.is_guess or is_crowd or is_enough(self._smoother.model, rows[is_sure])

    def _admit(self, found: Match) -> Problem:
        self._smoother.rows["admitted"][self._recent(found.rows)] = True
        problem = self._smoother.solve(vouched=True)
        self._note_agreement(problem)
        return problem

    def _relocate(self, found: Match, carried: set[int]) -> None:
        # Loosely, so that the newest sightings tie the pose to the map and take on the map's error.
        self.move(found.pose, found.covariance + GUESS_COVARIANCE, carried)
        self._notices.count("relocations")

    def _mend_tear(self, problem: Problem) -> Problem | None:
        """If two components in view put the robot in different places, the younger one moves."""
        smoother, components, sightings = self._smoother, self.components, self._smoother.rows
        if self.is_guess or problem.rows["admitted"].all():
            return None
        fitting = sightings["slot"][sightings["admitted"] & (sightings["tick"] == smoother.newest)]
        if not len(fitting):
            return None
        here = components.of(int(fitting[0]))
        refused = ~sightings["admitted"] & (sightings["tick"] >= smoother.arrival.tick)
        times = Counter(sightings["slot"][refused & smoother.are_placed()].tolist())
        foreign = [
            slot
            for slot in times
            if times[slot] >= CONSTANTS.repeats and components.of(slot) != here
        ]
        if not foreign:
            return None
        there = components.of(foreign[0])
        foreign = [slot for slot in foreign if components.of(slot) == there]
        rows = np.flatnonzero(refused & np.isin(sightings["slot"], foreign))
        found = self._search.find(problem, rows)
        if found is None:
            return None
        if self._is_drift(found):
            return self._admit(found)
        if not self._can_prove_a_jump(found):
            return None
        pose, covariance = smoother.poses[-1], problem.newest_covariance
        self._relocate(found, components.members(here) if there < here else set())
        if here < there:
            self.move(pose, covariance + GUESS_COVARIANCE, components.members(there))
        return smoother.solve()

    def _try_guess(self, problem: Problem) -> Problem:
        """Too few landmarks are in view to locate the robot; do they at least fit the guess?"""
        smoother, arrival = self._smoother, self._smoother.arrival
        self._waited += 1
        rows = smoother.rows[self._recent(np.flatnonzero(self.disputed()))]
        if self._waited < CONSTANTS.guess_patience or not len(rows):
            return problem
        landmarks = arrival.best[arrival.landmark_entries(rows["slot"].tolist())]
        states = np.hstack([smoother.poses_at(rows["tick"]), landmarks.reshape(-1, 2)])
        surprises = smoother.model.surprises(states, problem.newest_covariance, rows["data"])
        # One bearing or range fits almost any guess, so those get longer to find the pose.
        is_patient = (
            smoother.model.weakest(rows["data"]).sightings_to_fix > 1
            and self._waited < CONSTANTS.weak_guess_patience
        )
        if is_patient or np.median(surprises) > CONSTANTS.guess_fit_sigmas**2:
            return problem
        self.reset(is_guess=False)
        return smoother.solve()
