"""The moving window: its poses and sightings, and their passage into the arrival cost."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np

from mhe_slam_ros.core.absolute import AbsoluteTerms
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.coupled import terms
from mhe_slam_ros.core.coupled.arrival import ArrivalCost
from mhe_slam_ros.core.coupled.chart import Indices
from mhe_slam_ros.core.coupled.problem import Problem, unknowns
from mhe_slam_ros.core.coupled.sightings import (
    GATE_SIGMAS,
    SIGHTING,
    Mask,
    SightingModel,
    Sightings,
    relink,
    sightings_of,
)
from mhe_slam_ros.core.geometry import compose
from mhe_slam_ros.core.link import Link
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.core.window import Node, Window

# A sighting that leaves the window unused is kept, with its pose, in case it places a landmark.
KEPT_SIGHTINGS = 10  # of one landmark
KEPT_POSES = 80
NEVER = 2**62


class Smoother:
    """`poses` starts at `arrival.tick`, which after a relocation is later than the window does.

    `support` counts each landmark's absorbed sightings, and `dissent` those rejected since.
    """

    def __init__(self, config: Config, count_rejected: Callable[[Indices], None]) -> None:
        self.arrival = ArrivalCost()
        self.model = SightingModel(config)
        self.poses = np.zeros((0, 3))
        self.sightings: Sightings = np.zeros(0, SIGHTING)
        self.support: Counter[int] = Counter()
        self.dissent: Counter[int] = Counter()
        self.absolutes_from = 0  # fixes and anchor sightings count from this tick on
        self.absolute_terms = np.zeros((0, 9))
        self._absolutes = AbsoluteTerms(config, config.horizon + 1)
        self._count_rejected = count_rejected
        self._var_turn = config.coupled.sigma_turn**2
        self._nodes: list[Node] = []
        self._scans_taken: dict[int, int] = {}

    @property
    def newest(self) -> int:
        return self.arrival.tick + len(self.poses) - 1

    @property
    def is_doubted(self) -> bool:
        return self._nodes[-1].doubted

    def start_at(self, tick: int, pose: Array, covariance: Array) -> None:
        self.arrival.start_at(tick, pose, covariance)
        self.poses, self.sightings = pose[None].copy(), self.sightings[:0]
        self.dissent.clear()
        self._nodes = self._nodes[-1:]
        if tick == 0:
            self._absolutes.clear()
            self._scans_taken.clear()

    def follow(self, window: Window) -> Indices:
        """Absorb the tick that has left, add the new one; returns the slots newly seen."""
        try:
            if window.departed is not None and window.departed.index == self.arrival.tick:
                self._absorb_oldest(self._linearize_absolutes(self.poses)[0])
        finally:
            self._absolutes.sync(window)
        nodes = window.nodes
        self._nodes = nodes[self.arrival.tick - nodes[0].index :]
        if len(self._nodes) > len(self.poses):
            x, y, theta = self.poses[-1].tolist()
            self.poses = np.vstack([self.poses, compose((x, y, theta), nodes[-1].step[:3])])
        for node in nodes[window.changed : -1]:
            for place, scan in enumerate(node.scans):
                relink(self.sightings, self.of_scan(node, place), scan)
        return self.take_scans(window)

    def take_scans(self, window: Window) -> Indices:
        """Those that have come since the last call; returns their slots."""
        taken = self._scans_taken
        new = [
            sightings_of(node, place)
            for node in self._nodes
            for place in range(taken.get(node.index, 0), len(node.scans))
        ]
        self._scans_taken = {node.index: len(node.scans) for node in window.nodes}
        known = len(self.sightings)
        if new:
            self.sightings = np.concatenate([self.sightings, *new], dtype=SIGHTING)
        return self.sightings["slot"][known:].copy()

    def solve(self, withheld: Mask | None = None, vouched: bool = False) -> Problem:
        """With the sightings of every mapped landmark, but for those `withheld`."""
        rows = self.sightings
        takes_part = self.are_mapped() & (rows["admitted"] | (rows["tick"] >= self.arrival.tick))
        if withheld is not None:
            takes_part &= ~withheld
        steps = self._steps(self._nodes[1:])
        problem = Problem(self.arrival, self.poses, steps, rows[takes_part])
        problem.solve(self.model, self._linearize_absolutes, vouched)
        self.poses, rows[takes_part] = problem.poses, problem.sightings
        return problem

    def relocate(self, pose: Array, covariance: Array, slots: list[int]) -> None:
        """Close the window, and open it again at `pose`. The landmarks `slots` go along."""
        # Sightings that were still placing their landmark go in too, while their poses are there.
        rows = self.sightings
        rows["due"][rows["admitted"] & (rows["tick"] < self.arrival.tick)] = self.arrival.tick
        self._absorb_all_but_newest()
        self.arrival.relocate(pose, covariance, slots)
        self.poses = pose[None].copy()
        self.sightings = self.sightings[self.sightings["tick"] == self.newest]
        self.sightings["admitted"] = False
        self.dissent.clear()

    def close(self) -> None:
        """Absorb the whole window, so that the map keeps what it has learnt."""
        self._absorb_terms(self._absorb_all_but_newest())

    def of_scan(self, node: Node, place: int) -> Mask:
        mask: Mask = (self.sightings["tick"] == node.index) & (self.sightings["scan"] == place)
        return mask

    def are_mapped(self) -> Mask:
        mapped = self.arrival.landmarks
        return np.array([slot in mapped for slot in self.sightings["slot"].tolist()], bool)

    def poses_at(self, ticks: Indices) -> Array:
        arrival = self.arrival
        is_earlier = ticks < arrival.tick
        poses: Array = self.poses[np.maximum(ticks - arrival.tick, 0)]
        poses[is_earlier] = arrival.best[arrival.pose_entries(ticks[is_earlier])].reshape(-1, 3)
        return poses

    def reject(self, which: Mask) -> None:
        """Count sightings as rejected, each once."""
        new = which & ~self.sightings["counted"]
        if new.any():
            self._count_rejected(self.sightings["slot"][new])
            self.sightings["counted"] |= new

    def _steps(self, nodes: list[Node]) -> Array:
        """A `Link` in each row."""
        steps = np.array([part for node in nodes for part in node.step])
        steps = steps.reshape(-1, len(Link._fields))
        # Wheels misjudge every turn by the same few percent. Trusting them more bends the map.
        turns, variances = steps[:, terms.TURN], steps[:, terms.VAR_THETA]
        np.maximum(variances, self._var_turn * np.abs(turns), out=variances)
        return steps

    def _linearize_absolutes(self, poses: Array) -> Array:
        ignored = self.absolutes_from - self.arrival.tick
        if ignored < len(poses) and any(node.absolutes for node in self._nodes):
            self.absolute_terms = self._absolutes.linearize(poses)
            self.absolute_terms[: max(ignored, 0)] = 0.0
        else:
            self.absolute_terms = np.zeros((len(poses), 9))
        return self.absolute_terms

    def _absorb_all_but_newest(self) -> Array:
        """Returns the absolute terms that are left."""
        absolute_terms = self._linearize_absolutes(self.poses).copy()
        for oldest in absolute_terms[:-1]:
            self._absorb_oldest(oldest)
        newest: Array = absolute_terms[-1]
        return newest

    def _absorb_oldest(self, absolute_terms: Array) -> None:
        is_due = self.sightings["due"] == self.arrival.tick
        self._absorb_terms(absolute_terms)
        step = self._steps(self._nodes[1:2])
        squared = terms.odometry_residuals(self.poses[:2], step).squared
        self.arrival.advance(Link(*step[0]), terms.odometry_weights(squared)[0], self.poses[1])
        self.poses, self._nodes = self.poses[1:], self._nodes[1:]
        if is_due.any():
            admitted = self.sightings["admitted"]
            self._tally(is_due & admitted, is_due & ~admitted)
        self._release_poses()

    def _absorb_terms(self, absolute_terms: Array) -> None:
        arrival, rows = self.arrival, self.sightings
        is_due = rows["due"] == arrival.tick
        absorbed = is_due & rows["admitted"]
        if absorbed.any() or absolute_terms.any():
            terms_rows = rows[absorbed]
            entries, columns = unknowns(arrival, terms_rows, poses=1)
            residuals = self.model.residuals(arrival.best[entries][columns], terms_rows["reading"])
            squared = residuals.squared
            fits = squared <= GATE_SIGMAS**2
            equations = terms.NormalEquations(len(entries))
            equations.add(columns, residuals, fits * terms.sighting_weights(squared))
            equations.add_absolutes(absolute_terms[None])
            arrival.absorb(entries, equations.hessian, equations.gradient)
            rows["admitted"][absorbed] = fits

    def _tally(self, absorbed: Mask, unused: Mask) -> None:
        """Count the votes of the sightings that have left, and keep those that may yet serve."""
        rows = self.sightings
        gone = absorbed.copy()
        if unused.any():
            dissents = unused & self.are_mapped()
            self.reject(dissents)
            self.dissent.update(rows["slot"][dissents].tolist())
        for slot in rows["slot"][absorbed].tolist():
            self.support[slot] += 1
            if self.dissent.pop(slot, 0):
                gone |= (rows["slot"] == slot) & (rows["due"] < self.arrival.tick)
        for slot in set(rows["slot"][unused].tolist()):
            own = (rows["slot"] == slot) & (rows["due"] < self.arrival.tick)
            while (own & ~gone).sum() > KEPT_SIGHTINGS:
                kept = np.flatnonzero(own & ~gone)
                gone[kept[_most_crowded(self.poses_at(rows["tick"][kept]))]] = True
        self.sightings = rows[~gone]

    def _release_poses(self) -> None:
        arrival, rows = self.arrival, self.sightings
        is_earlier = rows["tick"] < arrival.tick
        kept = sorted(set(rows["tick"][is_earlier & ~rows["admitted"]].tolist()))
        if len(kept) > KEPT_POSES:
            rows = self.sightings = rows[rows["admitted"] | (rows["tick"] >= kept[-KEPT_POSES])]
        for tick in arrival.poses.keys() - {arrival.tick, *rows["tick"].tolist()}:
            arrival.drop_pose(tick)


def _most_crowded(poses: Array) -> int:
    """The older of the two neighbours in time that lie closest together."""
    return int(np.argmin(np.hypot(*np.diff(poses[:, :2], axis=0).T)))
