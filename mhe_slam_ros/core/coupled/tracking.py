"""Whether the pose still fits the map, and the way back when it does not."""

from __future__ import annotations

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.coupled import chart
from mhe_slam_ros.core.coupled.problem import Problem
from mhe_slam_ros.core.coupled.resection import Evidence, Resection, is_enough, resect
from mhe_slam_ros.core.coupled.sightings import READING, Mask, composed_poses, squared_sigmas
from mhe_slam_ros.core.coupled.smoother import Smoother
from mhe_slam_ros.core.measurements import Array

GUESS_COVARIANCE = np.diag([1.0, 1.0, 0.25])  # of a pose that a user gives in an existing map
_MOST_EVIDENCE = 24  # sightings
# Up to here, landmarks that agree with each other close a loop whose drift was underrated.
# Beyond, the robot did not get there by its wheels, and the path before says nothing of them.
_DRIFT_SIGMAS = 15.0
_PATIENCE = 10  # sightings that cannot locate the robot, before they are fitted to the guess
_GUESS_SIGMAS = 2.0


class Tracking:
    """`loose` lists the landmarks mapped from a pose that is only a guess; they move with it."""

    def __init__(self, config: Config, smoother: Smoother, counts: dict[str, int]) -> None:
        self._smoother, self._counts = smoother, counts
        counts.setdefault("relocations", 0)
        self._var_xy = config.odometry.sigma_xy**2 / config.frequency
        self._var_theta = config.odometry.sigma_theta**2 / config.frequency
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
        mask: Mask = self._of_firm_landmarks() & (self._smoother.sightings["tick"] > self._agreed)
        return mask

    def review(self, problem: Problem) -> Problem:
        """After a solve with new sightings. Solves again if they have moved the robot."""
        smoother = self._smoother
        self._note_agreement(problem)
        if self._agreed == smoother.newest or self.is_held_in_place():
            return problem
        rows = np.flatnonzero(self.disputed())[-_MOST_EVIDENCE:]
        slots = smoother.sightings["slot"][rows]
        found = None
        if is_enough(smoother.model, slots):
            found = resect(smoother.model, self._evidence(rows))
        if found is None:
            return self._try_guess(problem) if self.is_guess and len(rows) else problem

        agreeing = rows[found.agreeing]
        recent = agreeing[smoother.sightings["tick"][agreeing] >= smoother.arrival.tick]
        if not len(recent):
            return problem
        if self.is_guess or smoother.sightings["surprise"][recent].max() > _DRIFT_SIGMAS**2:
            return self._move_to(found, agreeing)
        smoother.sightings["admitted"][recent] = True
        problem = smoother.solve(vouched=True)
        self._note_agreement(problem)
        return problem

    def is_held_in_place(self) -> bool:
        """Whether fixes or anchors in the window measure the position."""
        return bool(self._smoother.absolute_terms[:, [0, 3]].any())

    def _of_firm_landmarks(self) -> Mask:
        mask = self._smoother.are_mapped()
        if self.loose:
            mask &= ~np.isin(self._smoother.sightings["slot"], list(self.loose))
        return mask

    def _note_agreement(self, problem: Problem) -> None:
        rows = problem.sightings[problem.sightings["tick"] > self._agreed]
        if len(rows) and not self.is_guess:
            ages = rows["tick"] - rows["tick"].min()
            admitted = np.bincount(ages, rows["admitted"])
            agreed = np.flatnonzero((admitted > 0) & (2 * admitted >= np.bincount(ages)))
            if len(agreed):
                self._agreed = int(rows["tick"].min() + agreed[-1])

    def _evidence(self, rows: chart.Indices) -> Evidence:
        smoother, arrival = self._smoother, self._smoother.arrival
        sightings = smoother.sightings[rows]
        readings, ticks = sightings["reading"], sightings["tick"]
        kinds = np.tile(chart.POSE, len(rows))
        relative = chart.carried(
            smoother.poses_at(ticks).ravel(), kinds, smoother.poses[-1], np.zeros(3)
        ).reshape(-1, 3)
        readings[:, READING["link"]] = composed_poses(relative, readings)

        # The drift since each sighting, and the map's error but for what these landmarks share.
        ages, squared_way = smoother.newest - ticks, (relative[:, :2] ** 2).sum(axis=1)
        entries = arrival.landmark_entries(sightings["slot"].tolist())
        block = arrival.block(entries)
        shared = block[::2, ::2] + block[1::2, 1::2]
        own = shared.diagonal() - 2 * shared.mean(axis=1) + shared.mean()
        drift = ages * (self._var_xy + squared_way * self._var_theta / 3)
        readings[:, READING.at("var_xy")] += drift + np.maximum(own, 0.0) / 2
        readings[:, READING.at("var_theta")] += ages * self._var_theta
        return Evidence(sightings["slot"], readings, arrival.best[entries].reshape(-1, 2))

    def _move_to(self, found: Resection, agreeing: chart.Indices) -> Problem:
        smoother, arrival = self._smoother, self._smoother.arrival
        entries = arrival.landmark_entries(set(smoother.sightings["slot"][agreeing].tolist()))
        # It was not these sightings that were wrong.
        smoother.sightings["counted"][agreeing] = True
        # Loose, so that the newest sightings tie the pose to the map and take on the map's error.
        covariance = GUESS_COVARIANCE + found.covariance
        covariance[:2, :2] += 10 * arrival.covariance[entries, entries].max() * np.eye(2)
        self.move(found.pose, covariance, self.loose)
        self._counts["relocations"] += 1
        rows = smoother.sightings
        rows["admitted"], rows["counted"] = rows["counted"] & smoother.are_mapped(), False
        return smoother.solve()

    def move(self, pose: Array, covariance: Array, slots: set[int]) -> None:
        """Put the robot at `pose`, which is no longer a guess; the landmarks `slots` go with it."""
        smoother = self._smoother
        pose = pose.copy()
        pose[2] += 2 * np.pi * round((smoother.poses[-1, 2] - pose[2]) / (2 * np.pi))
        smoother.relocate(pose, covariance, sorted(slots & smoother.arrival.landmarks.keys()))
        self.reset(is_guess=False)

    def _try_guess(self, problem: Problem) -> Problem:
        """Too few landmarks are in view to locate the robot; do they at least fit the guess?"""
        smoother = self._smoother
        self._waited += 1
        recent = self.disputed() & (smoother.sightings["tick"] >= smoother.arrival.tick)
        if self._waited < _PATIENCE or not recent.any():
            return problem
        rows = smoother.sightings[recent]
        landmarks = smoother.arrival.best[smoother.arrival.landmark_entries(rows["slot"].tolist())]
        states = np.hstack([smoother.poses_at(rows["tick"]), landmarks.reshape(-1, 2)])
        errors, slopes = smoother.model.residuals(states, rows["reading"])
        surprise = squared_sigmas(errors, slopes[:, :, :3], problem.newest_covariance)
        if smoother.model.parts == 1 or np.median(surprise) > _GUESS_SIGMAS**2:
            return problem
        self.reset(is_guess=False)
        return smoother.solve()
