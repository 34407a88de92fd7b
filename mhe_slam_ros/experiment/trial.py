"""One run of one estimator on one simulated log, and what is measured of it."""

from __future__ import annotations

from dataclasses import dataclass
from math import hypot
from time import thread_time
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.estimate import Estimate, Landmarks
from mhe_slam_ros.core.estimator import Estimator
from mhe_slam_ros.core.geometry import wrap
from mhe_slam_ros.core.measurements import Array, Observations
from mhe_slam_ros.experiment import VARIANTS
from mhe_slam_ros.report.score import map_errors
from mhe_slam_ros.sim import simulate
from mhe_slam_ros.sim.simulation import Simulation, Tick

_TICKS_TO_TIME_THE_POSE = 200


class Plan(NamedTuple):
    scenario: str
    variant: str
    seed: int
    duration: float | None
    settings: dict[str, Any]  # for the paper's tuning

    def simulation(self) -> Simulation:
        model = self.settings.get("landmarks.model", "bearing")
        return simulate(self.scenario, self.seed, duration=self.duration, model=model)

    def config(self) -> Config:
        variant = VARIANTS[self.variant]
        settings = self.settings if variant["tuning"] == "paper" else {}
        return self.simulation().config.updated(settings | variant)


@dataclass(frozen=True)
class Trial:
    plan: Plan
    stamps: Array
    path: Array  # (ticks, 2), as estimated
    pose_errors: Array  # in position, for each tick
    pose_bounds: Array  # (ticks, 2): the enclosure's and the theory's
    mean_map_errors: Array  # over the landmarks mapped at each tick; NaN with none
    landmarks: Landmarks  # at the end
    map_errors: Array  # of those; NaN where not mapped
    # Rows of m, error, bound and theory bound: each landmark as it last was with that m.
    by_informativity: Array
    broken: tuple[int, int]  # bounds and theory bounds, of the pose and every landmark at each tick
    checked: tuple[int, int]  # how many of those were finite
    tick_ms: float
    pose_ms: float  # of a tick with no landmark in view
    updates_per_tick: float
    warnings: list[str]

    @property
    def is_placed(self) -> NDArray[np.bool_]:
        return _is_placed(self.landmarks, self.map_errors)


def run_trial(plan: Plan) -> Trial:
    simulation = plan.simulation()
    ticks, truth = list(simulation.ticks()), simulation.truth_landmarks
    poses, mean_map_errors, outgrown = [], [], []
    rows = np.zeros((0, 4))
    tallies, seconds, updates = np.zeros((2, 2), int), 0.0, 0
    with Estimator(plan.config()) as estimator:
        for tick in ticks:
            estimate, took = _timed_step(estimator, tick, with_landmarks=True)
            seconds, updates = seconds + took, updates + estimate.informative
            if tick is ticks[-1]:
                estimator.flush()
            landmarks = estimator.landmarks()
            errors = map_errors(landmarks, truth)
            is_placed = _is_placed(landmarks, errors)
            mapped = errors[is_placed]

            off_xy = hypot(estimate.x - tick.truth[0], estimate.y - tick.truth[1])
            off_theta = abs(wrap(estimate.theta - tick.truth[2]))
            poses.append((estimate.x, estimate.y, off_xy, estimate.bound_xy, estimate.theory_bound))
            mean_map_errors.append(mapped.mean() if len(mapped) else np.nan)
            tallies[0] += _tally([off_xy, off_theta], [estimate.bound_xy, estimate.bound_theta])
            tallies[0] += _tally(mapped, landmarks.bounds[is_placed])
            tallies[1] += _tally([hypot(off_xy, off_theta)], [estimate.theory_bound])
            tallies[1] += _tally(mapped, landmarks.theory_bounds[is_placed])
            columns = [landmarks.informativity, errors, landmarks.bounds, landmarks.theory_bounds]
            before, rows = rows, np.column_stack(columns)
            outgrown.append(before[before[:, 0] != rows[: len(before), 0]])

    table = np.array(poses)
    return Trial(
        plan=plan,
        stamps=np.array([tick.stamp for tick in ticks]),
        path=table[:, :2],
        pose_errors=table[:, 2],
        pose_bounds=table[:, 3:],
        mean_map_errors=np.array(mean_map_errors),
        landmarks=landmarks,
        map_errors=errors,
        by_informativity=np.vstack([*outgrown, rows]),
        broken=(int(tallies[0, 0]), int(tallies[1, 0])),
        checked=(int(tallies[0, 1]), int(tallies[1, 1])),
        tick_ms=1e3 * seconds / len(ticks),
        pose_ms=_pose_ms(plan, ticks[:_TICKS_TO_TIME_THE_POSE]),
        updates_per_tick=updates / len(ticks),
        warnings=estimator.warnings,
    )


def _is_placed(landmarks: Landmarks, errors: Array) -> NDArray[np.bool_]:
    """A landmark that is mapped at NaN counts, so that it spoils the figures."""
    return np.isfinite(errors) | (landmarks.status == "mapped")


def _tally(errors: ArrayLike, bounds: ArrayLike) -> tuple[int, int]:
    """How many bounds are broken, which any NaN does; and how many are finite."""
    return int((~np.less_equal(errors, bounds)).sum()), int(np.isfinite(bounds).sum())


def _pose_ms(plan: Plan, ticks: list[Tick]) -> float:
    with Estimator(plan.config()) as estimator:
        seconds = sum(_timed_step(estimator, tick, with_landmarks=False)[1] for tick in ticks)
    return 1e3 * seconds / len(ticks)


def _timed_step(estimator: Estimator, tick: Tick, with_landmarks: bool) -> tuple[Estimate, float]:
    """In CPU time, so that the other trials do not count."""
    measurements = [m for m in tick.measurements() if with_landmarks or type(m) is not Observations]
    start = thread_time()
    for measurement in measurements:
        estimator.add(measurement)
    estimate = estimator.step(tick.stamp)
    assert estimate is not None
    return estimate, thread_time() - start
