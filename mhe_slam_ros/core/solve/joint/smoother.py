"""The moving window: its poses and sightings, and their passage into the arrival cost."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from math import isclose

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask, between, compose
from mhe_slam_ros.core.kernels.rows import joined
from mhe_slam_ros.core.models.factors import STEP
from mhe_slam_ros.core.models.losses import cauchy_weight
from mhe_slam_ros.core.solve.gauss_newton import NormalEquations, Terms
from mhe_slam_ros.core.solve.joint.arrival import ArrivalCost
from mhe_slam_ros.core.solve.joint.increments import Increments
from mhe_slam_ros.core.solve.joint.model import GATE, Model
from mhe_slam_ros.core.solve.joint.problem import Problem, add_absolutes, step_columns, unknowns
from mhe_slam_ros.core.solve.joint.rows import ROW, SightingRows, factor_offset, rows_of
from mhe_slam_ros.core.solve.joint.turn_noise import TurnNoise
from mhe_slam_ros.core.solve.pose_terms import PoseTerms
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Sightings, Tick, Window

NEVER = 2**53
_NO_TERMS = np.zeros((0, 9))


class JointWindow:
    """`poses` starts at `arrival.tick`, which after a relocation is later than the window does.
    Until `absorb_departed` it can also be earlier.

    A sighting that leaves the window unused is kept, with its pose, in case it places a landmark.
    `support` counts each landmark's absorbed sightings, and `against` those rejected since.
    """

    def __init__(self, config: Config, count_rejected: Callable[[Indices], None]) -> None:
        self.model = Model(config)
        self.arrival = ArrivalCost()
        self.poses = np.zeros((0, 3))
        self.rows: SightingRows = np.zeros(0, ROW)
        self.support: Counter[int] = Counter()
        self.against: Counter[int] = Counter()
        # For each key: the ticks by which its first and its last sighting were absorbed.
        self.spans: dict[int, tuple[int, int]] = {}
        # For each submap: the tick of its origin, and the keys that were in view then.
        self.submaps: list[tuple[int, set[int]]] = []
        self.absolutes_from = 0  # fixes and anchor sightings count from this tick on
        self.absolute_terms = _NO_TERMS
        self._absolutes = PoseTerms(config, departed=CONSTANTS.solve_period)
        self._count_rejected = count_rejected
        self.turn_noise = TurnNoise(config.coupled.sigma_turn)
        self._ticks: list[Tick] = []
        self._steps = np.zeros((0, STEP.size))  # from each pose to the next
        self._oldest = 0  # the first tick that has not left the window
        self._increments: Increments | None = None

    @property
    def newest(self) -> int:
        return self.arrival.tick + len(self.poses) - 1

    @property
    def is_doubted(self) -> bool:
        return self._ticks[-1].doubted

    @property
    def stays_doubted(self) -> bool:
        """The map has had its say on the tick before, and not yet on the newest."""
        return all(tick.doubted for tick in self._ticks[-2:])

    def start_at(self, tick: int, pose: Array, covariance: Array) -> None:
        self.arrival.start_at(tick, pose, covariance)
        self._keep_origins(NEVER)
        self.poses, self.rows, self._steps = pose[None].copy(), self.rows[:0], self._steps[:0]
        self.against.clear()
        self.spans = dict.fromkeys(self.spans, (-1, -1))
        self.turn_noise.interrupt()
        self._ticks, self._increments = self._ticks[-1:], None

    def follow(self, window: Window) -> bool:
        """Add the new tick. Returns whether late data has left the last solution standing."""
        self._absolutes.follow(window)
        self._oldest = window.ticks[0].number
        first = self.arrival.tick - self._oldest
        before, changed = self._ticks, max(window.changed - first, 0)
        self._ticks = before[: max(-first, 0)] + window.ticks[max(first, 0) :]
        stands = all(map(self._revise, before[changed : len(self.poses)], self._ticks[changed:]))
        kept = max(changed - 1, 0)
        if len(self._ticks) > len(self.poses):
            last = self.poses[-1].tolist()
            self.turn_noise.update(self._ticks[-2].step, last[2])
            self.poses = np.concatenate([self.poses, [compose(last, self._ticks[-1].step)]])
        steps = [[self._step(tick)] for tick in self._ticks[kept + 1 :]]
        self._steps = np.concatenate([self._steps[:kept], *steps])
        for sightings in window.revised:
            own = self.rows["serial"] == sightings.serial
            self.rows["data"][own, :5] = factor_offset(sightings.offset)
        return stands

    def absorb_departed(self) -> None:
        """The ticks that have left the window go into the arrival cost, several at a time."""
        self._increments = None
        if (count := self._oldest - self.arrival.tick) > 0:
            self._absorb(count, self._linearise_absolutes(self.poses))

    def carry_on(self, problem: Problem) -> None:
        """Let `increment` go on from the problem that has just been solved."""
        self._increments = Increments(self.model, problem)

    def increment(self, first: int) -> tuple[Array, Array] | None:
        """The newest pose and its covariance, with the rows from `first` on; None for a solve."""
        increments, terms = self._increments, _NO_TERMS
        if increments is None:
            return None
        increments.advance(self.newest_step)
        if self._ticks[-1].absolutes:
            terms = self._linearise_absolutes(self.poses)[-1:]
        if first < len(self.rows) or len(terms):
            if not increments.update(self.rows[first:], self.newest, terms):
                return None
            self.poses, self.arrival.best[increments.entries] = increments.poses, increments.shared
        return increments.newest

    def add(self, sightings: Sightings, places: list[int]) -> None:
        if sightings.tick >= self.arrival.tick:
            sensor = self.model.numbers[sightings.sensor.name]
            new = rows_of(sightings, sensor, places, self.arrival.landmarks)
            self.rows = joined([self.rows, new])

    def note_landmark(self, slot: int) -> None:
        """After it has entered the arrival cost, or left it."""
        self._increments = None
        self.rows["entry"][self.rows["slot"] == slot] = self.arrival.landmarks.get(slot, -1)

    def solve(self, withheld: Mask | None = None, vouched: bool = False) -> Problem:
        """With the sightings of every placed landmark, but for those `withheld`."""
        problem, takes_part = self._solved(withheld, vouched)
        self.poses = problem.poses.copy()
        for name in ("admitted", "surprise"):
            self.rows[name][takes_part] = problem.rows[name]
        return problem

    def peek(self, withheld: Mask | None) -> Problem:
        """The same for its covariances alone. The window stays as it is."""
        best = self.arrival.best
        try:
            return self._solved(withheld, False)[0]
        finally:
            self.arrival.best = best

    @property
    def newest_step(self) -> Motion:
        x, y, theta, *variances = self._steps[-1].tolist()
        return Motion(x, y, theta, 0.0, 0.0, *variances)

    def _solved(self, withheld: Mask | None, vouched: bool) -> tuple[Problem, Mask]:
        rows = self.rows
        takes_part = self.are_placed() & (rows["admitted"] | (rows["tick"] >= self.arrival.tick))
        if withheld is not None:
            takes_part &= ~withheld
        terms = (self._steps, self._linearise_absolutes, rows.compress(takes_part))
        problem = Problem(self.model, self.arrival, self.poses, *terms)
        problem.solve(vouched)
        return problem, takes_part

    def relocate(self, pose: Array, covariance: Array, slots: set[int]) -> None:
        """Close the window, and open it again at `pose`. The landmarks `slots` go along."""
        # Sightings that were still placing their landmark go in too, while their poses are there.
        rows, arrival = self.rows, self.arrival
        rows["due"][rows["admitted"] & (rows["tick"] < arrival.tick)] = arrival.tick
        self._absorb_all_but_newest()
        self._keep_origins(NEVER)
        is_all = slots >= arrival.landmarks.keys()
        origins = [place for place, (_, keys) in enumerate(self.submaps) if is_all or keys & slots]
        landmarks = arrival.landmark_entries(sorted(slots & arrival.landmarks.keys()))
        arrival.relocate(
            pose, covariance, np.concatenate([landmarks, arrival.origin_entries(origins)])
        )
        self.poses = pose[None].copy()
        self.rows = self.rows.compress(self.rows["tick"] == self.newest)
        self.rows["admitted"] = False
        self.turn_noise.interrupt()
        self.against.clear()

    def close(self) -> None:
        """Absorb the whole window, so that the map keeps what it has learnt."""
        self._absorb_terms(self.newest, self._absorb_all_but_newest())

    def are_placed(self) -> Mask:
        return self.rows["entry"] >= 0

    def poses_at(self, ticks: Indices) -> Array:
        arrival = self.arrival
        is_earlier = ticks < arrival.tick
        poses = self.poses[np.maximum(ticks - arrival.tick, 0)]
        poses[is_earlier] = arrival.best[arrival.pose_entries(ticks[is_earlier])].reshape(-1, 3)
        return poses

    def origins(self) -> Array:
        """Of the submaps. The newest may still be in the window."""
        arrival, kept = self.arrival, len(self.arrival.origins)
        ticks = np.array([tick for tick, _ in self.submaps[kept:]], np.intp)
        return np.vstack(
            [arrival.best[arrival.origin_entries(range(kept))].reshape(-1, 3), self.poses_at(ticks)]
        )

    def reject(self, which: Mask) -> None:
        """Count sightings as rejected, each once."""
        new = which & ~self.rows["counted"]
        if new.any():
            self._count_rejected(self.rows["slot"][new])
            self.rows["counted"] |= new

    def _revise(self, old: Tick, new: Tick) -> bool:
        """Move a pose along with its odometry, if only that has changed, and by little."""
        shift = between(old.reckoning.pose, new.reckoning.pose)
        is_same = [each.serial for each in old.absolutes] == [each.serial for each in new.absolutes]
        is_slight = max(map(abs, shift)) < CONSTANTS.small_step and isclose(
            old.step.var_xy, new.step.var_xy, rel_tol=0.5
        )
        if not (is_same and is_slight and old.number == new.number):
            return False
        place = new.number - self.arrival.tick
        self.poses[place] = pose = compose(self.poses[place].tolist(), shift)
        if self._increments:
            self._increments.put(place, pose)
        return True

    def _keep_origins(self, until: int) -> None:
        for tick, _ in self.submaps[len(self.arrival.origins) :]:
            if tick <= until:
                self.arrival.add_origin(tick if tick in self.arrival.poses else self.arrival.tick)

    def _step(self, tick: Tick) -> tuple[float, ...]:
        x, y, theta, _, _, var_xy, var_theta = tick.step
        return x, y, theta, var_xy, max(var_theta, self.turn_noise.variance * abs(theta))

    def _linearise_absolutes(self, poses: Array) -> Array:
        ignored = max(self.absolutes_from - self.arrival.tick, 0)
        if any(tick.absolutes for tick in self._ticks[ignored:]):
            self.absolute_terms = self._absolutes.linearise(poses)
            self.absolute_terms[:ignored] = 0.0
        else:
            self.absolute_terms = np.zeros((len(poses), 9))
        return self.absolute_terms

    def _absorb_all_but_newest(self) -> Array:
        """Returns the absolute terms that are left."""
        absolute_terms, self._increments = self._linearise_absolutes(self.poses).copy(), None
        for place in range(len(absolute_terms) - 1):
            self._absorb(1, absolute_terms[place:])
        return absolute_terms[-1:]

    def _absorb(self, count: int, absolute_terms: Array) -> None:
        """The oldest `count` ticks. Their poses enter the arrival cost, and then their terms."""
        arrival, poses, due = self.arrival, self.poses, self.rows["due"]
        is_due = (due >= arrival.tick) & (due < arrival.tick + count)
        steps, first = self._steps[:count], arrival.tick
        trusts, _, _ = self.model.step_terms(poses.take(step_columns(count)), steps)
        arrival.advance(steps, trusts, poses[1 : count + 1])
        self._keep_origins(arrival.tick - 1)
        self._absorb_terms(first, absolute_terms[:count])
        self.poses, self._ticks = poses[count:], self._ticks[count:]
        self._steps = self._steps[count:]
        if is_due.any():
            admitted = self.rows["admitted"]
            self._tally(is_due & admitted, is_due & ~admitted)
        self._release_poses()

    def _absorb_terms(self, first: int, absolute_terms: Array) -> None:
        """Of the ticks from `first` on, for each of which there is a row of terms."""
        arrival, rows, end = self.arrival, self.rows, first + len(absolute_terms)
        absorbed = (rows["due"] >= first) & (rows["due"] < end) & rows["admitted"]
        if absorbed.any() or absolute_terms.any():
            leaving = rows.compress(absorbed)
            entries, columns = unknowns(arrival, leaving, 1, range(first, arrival.tick))
            residuals = self.model.sighting(arrival.best[entries][columns], leaving["data"])
            squared = residuals.squared
            fits = squared <= GATE
            terms = Terms(columns, residuals, (fits * cauchy_weight(squared))[:, None])
            equations = NormalEquations(len(entries), [terms])
            add_absolutes(equations, absolute_terms[::-1], arrival.tick + 1 - end)
            arrival.absorb(entries, equations.hessian, equations.gradient)
            rows["admitted"][absorbed] = fits

    def _tally(self, absorbed: Mask, unused: Mask) -> None:
        """Count the votes of the sightings that have left, and keep those that may yet serve."""
        rows, gone, now = self.rows, absorbed.copy(), self.arrival.tick
        if unused.any():
            refused = unused & self.are_placed()
            self.reject(refused)
            self.against.update(rows["slot"][refused].tolist())
        for slot in rows["slot"][absorbed].tolist():
            self.support[slot] += 1
            self.spans[slot] = self.spans.get(slot, (now, now))[0], now
            if self.against.pop(slot, 0):
                gone |= (rows["slot"] == slot) & (rows["due"] < self.arrival.tick)
        for slot in set(rows["slot"][unused].tolist()):
            own = (rows["slot"] == slot) & (rows["due"] < self.arrival.tick)
            while (own & ~gone).sum() > CONSTANTS.kept_sightings:
                kept = np.flatnonzero(own & ~gone)
                gone[kept[_most_crowded(self.poses_at(rows["tick"][kept]))]] = True
        self.rows = rows.compress(~gone)

    def _release_poses(self) -> None:
        arrival, rows, most = self.arrival, self.rows, CONSTANTS.kept_poses
        if len(arrival.poses) > most:
            is_kept = (rows["tick"] < arrival.tick) & ~rows["admitted"]
            kept = sorted(set(rows["tick"][is_kept].tolist()))[-most:] or [0]
            rows = self.rows = rows.compress(
                rows["admitted"] | (rows["tick"] >= kept[0]) | ~is_kept
            )
        arrival.drop_poses(arrival.poses.keys() - {arrival.tick, *rows["tick"].tolist()})


def _most_crowded(poses: Array) -> int:
    """The older of the two neighbours in time that lie closest together."""
    return int(np.argmin(np.hypot(*np.diff(poses[:, :2], axis=0).T)))
