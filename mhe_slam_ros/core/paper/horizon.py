"""The moving horizon of poses, which both schemes share: its priors, its solve and its results."""

from __future__ import annotations

from math import exp, hypot, inf, log, pi
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, Pose, aligning, wrap
from mhe_slam_ros.core.kernels import blas
from mhe_slam_ros.core.paper.conditions import check_pose
from mhe_slam_ros.core.paper.cost import Spread, WindowCost
from mhe_slam_ros.core.paper.nlp import Ipopt, report_failure
from mhe_slam_ros.core.paper.plane import Points, Table, as_points, clipped
from mhe_slam_ros.core.paper.pose_bound import pose_bound, pose_strength
from mhe_slam_ros.core.paper.problem import (
    ESTIMATE,
    ITERATIONS,
    SMALL_STEP,
    PaperProblem,
    Tuning,
    Unknowns,
    gather,
)
from mhe_slam_ros.core.schemes.base import UPPER, Poses, Relocation
from mhe_slam_ros.core.solve.gauss_newton import SolveError, minimise
from mhe_slam_ros.core.window.readings import PoseFix, Tick, Window

_FRAME_COVARIANCE = CONSTANTS.frame_variance * np.eye(3)
_UNRELATED = 10.0  # on the clock of `FirstEstimate`


class FirstEstimate(NamedTuple):
    """A pose as it was published at its own tick."""

    pose: Pose
    covariance: Array
    bound: float
    clock: float  # the errors of two ticks correlate by exp(-|difference of their clocks|)


class LandmarkTerms(NamedTuple):
    """What the coupled scheme adds to a window."""

    sightings: Table  # of TERM
    priors: Table  # of ESTIMATE
    start: Points


class Solution(NamedTuple):
    state: Unknowns
    cost: float
    spread: Spread
    is_placed: bool  # by a position fix or an anchor


class PoseHorizon:
    """Each tick: `advance`, `solve`, then `ego`."""

    def __init__(self, config: Config, model: Tuning, ipopt: Ipopt, notices: Notices) -> None:
        self._model = model
        self._ipopt = ipopt
        self._notices = notices
        self._horizon = config.horizon
        self._has_guess = config.initial_pose is not None
        self._gives_bound = config.scheme != "coupled"
        self.restart((0.0, 0.0, 0.0))

    def restart(self, pose: Pose) -> None:
        self.first_estimates: dict[int, FirstEstimate] = {}  # by tick, for those in the window
        self.ticks: list[Tick] = []  # that the problem covers
        self._poses = np.array([pose], dtype=float)  # of the whole window
        self._oldest = 0  # ticks before this are not trusted

    def advance(self, window: Window, relocation: Relocation | None) -> None:
        """Move the last estimate on by odometry. That stands if no solve replaces it."""
        newest = window.ticks[-1]
        if newest.number == 0:
            estimate = FirstEstimate(self._newest_pose(), _FRAME_COVARIANCE, inf, 0.0)
        else:
            estimate = _predicted(self.first_estimates[newest.number - 1], newest)
            self._poses = np.concatenate([self._poses[-self._horizon :], [estimate.pose]])
        if relocation is not None:
            estimate = self._relocated(window, relocation, estimate)
        if self._model.workspace:
            place = clipped(as_points(np.array([estimate.pose])), self._model.workspace).item()
            estimate = estimate._replace(pose=(place.real, place.imag, estimate.pose[2]))
        if newest.number == self._oldest and self._gives_bound:
            estimate = estimate._replace(bound=_reach(newest, estimate.pose))
        self.first_estimates[newest.number] = estimate
        self.first_estimates.pop(newest.number - self._horizon - 1, None)
        self.ticks = window.ticks[max(self._oldest - window.ticks[0].number, 0) :]

    @property
    def poses(self) -> Array:
        """The latest estimates of `ticks`."""
        return self._poses[-len(self.ticks) :]

    def solve(self, landmarks: LandmarkTerms | None = None) -> Solution | None:
        """None where the window is a single pose, or the solve has failed."""
        if len(self.ticks) < 2:
            return None
        sightings, priors, places = landmarks or (None, np.zeros(0, ESTIMATE), np.zeros(0, complex))
        prior = self.first_estimates[self.ticks[0].number]
        terms, kinds = gather(self.ticks, self._model.readings, sightings)
        steps = len(self.ticks) - 1
        problem = PaperProblem(
            self._model, terms, kinds, steps, np.array(prior.pose), prior.covariance, priors
        )
        try:
            solution = solve_window(problem, Unknowns(self.poses, places), self._ipopt)
        except SolveError as error:
            report_failure(self._notices, "pose" if landmarks is None else "coupled", error)
            return None

        self.poses[:] = solution.state.poses
        index = self.ticks[-1].number
        clock = self.first_estimates[index - 1].clock - log(
            max(solution.spread.correlation, exp(-_UNRELATED))
        )
        bound = self._bound(problem, solution.cost, prior) if self._gives_bound else inf
        covariance = solution.spread.pose
        if landmarks is not None and not solution.is_placed:
            # The priors share one error, which this cost takes for many that average out.
            covariance = self.first_estimates[index].covariance
        self.first_estimates[index] = FirstEstimate(self._newest_pose(), covariance, bound, clock)
        return solution

    def ego(self) -> Poses:
        newest = self.first_estimates[self.ticks[-1].number]
        states = np.empty((len(self._poses), 9))
        states[:, :3], states[:, 3:] = self._poses, newest.covariance[UPPER]
        states[-1, :3] = newest.pose
        return Poses(states, self.ticks[-1].number, states[-1], newest.bound)

    def _newest_pose(self) -> Pose:
        x, y, theta = self._poses[-1].tolist()
        return x, y, theta

    def _bound(self, problem: PaperProblem, cost: float, prior: FirstEstimate) -> float:
        strength = pose_strength(problem)
        if strength == 0 or any(tick.doubted for tick in self.ticks):
            return inf
        if problem.ticks == self._horizon:
            check_pose(self._model.pose, self._horizon, strength, self._notices)
        previous = prior.bound if prior.bound < inf else _reach(self.ticks[0], prior.pose)
        return pose_bound(problem, cost, previous, strength)

    def _relocated(
        self, window: Window, relocation: Relocation, estimate: FirstEstimate
    ) -> FirstEstimate:
        """The paper's own start, a guess and a full fix, keeps its guess. Any other begins anew."""
        newest, (x, y, theta) = window.ticks[-1], relocation.pose
        pose = found = (x, y, estimate.pose[2] + wrap(theta - estimate.pose[2]))
        for place in reversed(range(len(self._poses))):
            self._poses[place] = pose
            pose = aligning(pose, window.ticks[place].step[:3])
        if newest.number == 0 and self._has_guess and _has_full_fix(newest):
            error = np.subtract(estimate.pose, found)
            return estimate._replace(covariance=relocation.covariance + np.outer(error, error))
        self._oldest = newest.number
        anew = FirstEstimate(found, relocation.covariance, inf, estimate.clock + _UNRELATED)
        # Sightings that were held back meanwhile are still to come.
        for tick, (x, y, theta) in zip(window.ticks, self._poses.tolist(), strict=True):
            self.first_estimates[tick.number] = anew._replace(pose=(x, y, theta))
        return anew


def solve_window(problem: PaperProblem, start: Unknowns, ipopt: Ipopt) -> Solution:
    """The fast solver knows no constraints. Where its minimum breaks one, IPOPT takes over."""
    cost = WindowCost(problem, start)
    try:
        with blas.OneThread():
            if not problem.model.always_ipopt:
                minimise(cost, SMALL_STEP, ITERATIONS)
            if problem.model.always_ipopt or not cost.meets_constraints():
                cost = WindowCost(problem, ipopt.solve_window(problem, start))
                cost.linearise()
            value, spread = cost.cost(), cost.spread()
    except SolveError:
        raise
    except np.linalg.LinAlgError as error:
        raise SolveError(str(error)) from None
    is_finite = np.isfinite(value + spread.pose.sum() + spread.landmarks.sum())
    if not is_finite or spread.pose.diagonal().min() <= 0:
        raise SolveError("the solution is not finite")
    is_placed = problem.kinds.anchors.stop > problem.kinds.positions.start
    return Solution(cost.state, value, spread, is_placed)


def _predicted(last: FirstEstimate, tick: Tick) -> FirstEstimate:
    pose, covariance = tick.step.predict(last.pose, last.covariance)
    return FirstEstimate(tuple(pose.tolist()), covariance, inf, last.clock)


def _reach(tick: Tick, pose: Pose) -> float:
    """How far the tick's pose set extends from `pose`, over x, y and θ together."""
    bound_xy, bound_theta = tick.pose_set.bounds(*pose)
    return inf if tick.doubted else hypot(bound_xy, min(bound_theta, pi))


def _has_full_fix(tick: Tick) -> bool:
    fixes = [each for each in tick.absolutes if isinstance(each, PoseFix)]
    return any(fix.position for fix in fixes) and any(fix.heading is not None for fix in fixes)
