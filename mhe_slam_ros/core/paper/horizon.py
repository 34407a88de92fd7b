"""The moving horizon of poses, which both schemes share: its priors, its solve and its results."""

from __future__ import annotations

from math import exp, hypot, inf, log, pi
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import aligning, compose, wrap
from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.core.paper.conditions import check_pose
from mhe_slam_ros.core.paper.gauss_newton import Hessian, Spread, minimum
from mhe_slam_ros.core.paper.nlp import Ipopt
from mhe_slam_ros.core.paper.notices import Notices, SolveError
from mhe_slam_ros.core.paper.plane import Points, Table, as_points, clipped
from mhe_slam_ros.core.paper.pose_bound import pose_bound, pose_strength
from mhe_slam_ros.core.paper.problem import ESTIMATE, Model, Problem, State, gather
from mhe_slam_ros.core.paper.residuals import Residuals
from mhe_slam_ros.core.scheme import Ego, Relocation
from mhe_slam_ros.core.window import Node, PoseFix, Window

_FRAME_COVARIANCE = 1e-10 * np.eye(3)  # of a first pose that defines the map frame
_UNRELATED = 10.0  # on the clock of `FirstEstimate`
_UPPER = np.triu_indices(3)


class FirstEstimate(NamedTuple):
    """A pose as it was published at its own tick."""

    pose: Pose
    covariance: Array
    bound: float
    clock: float  # the errors of two ticks correlate by exp(-|difference of their clocks|)


class Landmarks(NamedTuple):
    """What the coupled scheme adds to a window."""

    sightings: Table  # of TERM
    priors: Table  # of ESTIMATE
    start: Points


class Solution(NamedTuple):
    state: State
    cost: float
    spread: Spread
    is_placed: bool  # by a position fix or an anchor


class PoseHorizon:
    """Each tick: `advance`, `solve`, then `ego`."""

    def __init__(self, config: Config, model: Model, ipopt: Ipopt, notices: Notices) -> None:
        self._model = model
        self._ipopt = ipopt
        self._notices = notices
        self._horizon = config.horizon
        self._has_guess = config.initial_pose is not None
        self._gives_bound = config.scheme == "decoupled"
        self.restart((0.0, 0.0, 0.0))

    def restart(self, pose: Pose) -> None:
        self.first_estimates: dict[int, FirstEstimate] = {}  # by tick, for those in the window
        self.nodes: list[Node] = []  # that the problem covers
        self._poses = np.array([pose], dtype=float)  # of the whole window
        self._oldest = 0  # ticks before this are not trusted

    def advance(self, window: Window, relocation: Relocation | None) -> None:
        """Move the last estimate on by odometry. That stands if no solve replaces it."""
        newest = window.nodes[-1]
        if newest.index == 0:
            estimate = FirstEstimate(self._newest_pose(), _FRAME_COVARIANCE, inf, 0.0)
        else:
            estimate = _predicted(self.first_estimates[newest.index - 1], newest)
            self._poses = np.vstack([self._poses[-self._horizon :], estimate.pose])
        if relocation is not None:
            estimate = self._relocated(window, relocation, estimate)
        if self._model.workspace:
            place = clipped(as_points(np.array([estimate.pose])), self._model.workspace).item()
            estimate = estimate._replace(pose=(place.real, place.imag, estimate.pose[2]))
        if newest.index == self._oldest and self._gives_bound:
            estimate = estimate._replace(bound=_reach(newest, estimate.pose))
        self.first_estimates[newest.index] = estimate
        self.first_estimates.pop(newest.index - self._horizon - 1, None)
        self.nodes = window.nodes[max(self._oldest - window.nodes[0].index, 0) :]

    @property
    def poses(self) -> Array:
        """The latest estimates of `nodes`."""
        return self._poses[-len(self.nodes) :]

    def solve(self, landmarks: Landmarks | None = None) -> Solution | None:
        """None where the window is a single pose, or the solve has failed."""
        if len(self.nodes) < 2:
            return None
        sightings, priors, places = landmarks or (None, np.zeros(0, ESTIMATE), np.zeros(0, complex))
        prior = self.first_estimates[self.nodes[0].index]
        terms, kinds = gather(self.nodes, self._model.readings, sightings)
        ticks = len(self.nodes) - 1
        problem = Problem(
            self._model, terms, kinds, ticks, np.array(prior.pose), prior.covariance, priors
        )
        try:
            solution = solve_window(problem, State(self.poses, places), self._ipopt)
        except SolveError as error:
            self._notices.failure("pose" if landmarks is None else "coupled", error)
            return None

        self.poses[:] = solution.state.poses
        index = self.nodes[-1].index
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

    def ego(self) -> Ego:
        newest = self.first_estimates[self.nodes[-1].index]
        states = np.empty((len(self._poses), 9))
        states[:, :3], states[:, 3:] = self._poses, newest.covariance[_UPPER]
        states[-1, :3] = newest.pose
        return Ego(states, newest.bound)

    def _newest_pose(self) -> Pose:
        x, y, theta = self._poses[-1].tolist()
        return x, y, theta

    def _bound(self, problem: Problem, cost: float, prior: FirstEstimate) -> float:
        strength = pose_strength(problem)
        if strength == 0 or any(node.doubted for node in self.nodes):
            return inf
        if problem.ticks == self._horizon:
            check_pose(self._model.pose, self._horizon, strength, self._notices)
        previous = prior.bound if prior.bound < inf else _reach(self.nodes[0], prior.pose)
        return pose_bound(problem, cost, previous, strength)

    def _relocated(
        self, window: Window, relocation: Relocation, estimate: FirstEstimate
    ) -> FirstEstimate:
        """The paper's own start, a guess and a full fix, keeps its guess. Any other begins anew."""
        newest, (x, y, theta) = window.nodes[-1], relocation.pose
        pose = found = (x, y, estimate.pose[2] + wrap(theta - estimate.pose[2]))
        for place in reversed(range(len(self._poses))):
            self._poses[place] = pose
            pose = aligning(pose, window.nodes[place].step[:3])
        if newest.index == 0 and self._has_guess and _has_full_fix(newest):
            error = np.subtract(estimate.pose, found)
            return estimate._replace(covariance=relocation.covariance + np.outer(error, error))
        self._oldest = newest.index
        anew = FirstEstimate(found, relocation.covariance, inf, estimate.clock + _UNRELATED)
        # Scans that were held back meanwhile are still to come.
        for node, (x, y, theta) in zip(window.nodes, self._poses.tolist(), strict=True):
            self.first_estimates[node.index] = anew._replace(pose=(x, y, theta))
        return anew


def solve_window(problem: Problem, start: State, ipopt: Ipopt) -> Solution:
    """The fast solver knows no constraints. Where its minimum breaks one, IPOPT takes over."""
    residuals = Residuals(problem)
    try:
        with np.errstate(all="ignore"):
            if not problem.model.always_ipopt:
                at, hessian = minimum(residuals, start)
            if problem.model.always_ipopt or not residuals.meets_constraints(at):
                at = residuals.at(ipopt.solve_window(problem, start))
                hessian = Hessian(residuals, at)
            spread = hessian.spread()
    except np.linalg.LinAlgError as error:
        raise SolveError(str(error)) from None
    is_finite = np.isfinite(at.cost + spread.pose.sum() + spread.landmarks.sum())
    if not is_finite or spread.pose.diagonal().min() <= 0:
        raise SolveError("the solution is not finite")
    is_placed = problem.kinds.anchors.stop > problem.kinds.positions.start
    return Solution(at.state, at.cost, spread, is_placed)


def _predicted(last: FirstEstimate, node: Node) -> FirstEstimate:
    step = node.step
    pose = compose(last.pose, step[:3])
    motion = np.eye(3)
    motion[:2, 2] = last.pose[1] - pose[1], pose[0] - last.pose[0]
    drift = np.diag([step.var_xy, step.var_xy, step.var_theta])
    return FirstEstimate(pose, motion @ last.covariance @ motion.T + drift, inf, last.clock)


def _reach(node: Node, pose: Pose) -> float:
    """How far the node's pose set extends from `pose`, over x, y and θ together."""
    bound_xy, bound_theta = node.pose_set.bounds(*pose)
    return inf if node.doubted else hypot(bound_xy, min(bound_theta, pi))


def _has_full_fix(node: Node) -> bool:
    fixes = [each for each in node.absolutes if isinstance(each, PoseFix) and each.accepted]
    return any(fix.position for fix in fixes) and any(fix.heading is not None for fix in fixes)
