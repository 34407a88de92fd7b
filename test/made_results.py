"""Maps and runs made without an estimator."""

import numpy as np

from mhe_slam_ros import Config, Estimate, Landmarks
from mhe_slam_ros.io.results.folder import Run, TickLog

SQUARE = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])


def make_landmarks(rows):
    """From a dict of ID -> (x, y, bound, status)."""
    numbers = np.array([row[:3] for row in rows.values()], float).reshape(-1, 3)
    positions, bounds, count = numbers[:, :2], numbers[:, 2], len(rows)
    reach = np.where(np.isfinite(bounds), bounds, np.nan)
    return Landmarks(
        ids=list(rows),
        status=np.array([row[3] for row in rows.values()], str),
        positions=positions,
        covariances=np.tile(np.eye(2) * 1e-4, (count, 1, 1)),
        bounds=bounds,
        theory_bounds=np.full(count, np.inf),
        sightings=np.full(count, 9),
        rejected=np.zeros(count, int),
        informativity=np.ones(count, int),
        enclosures=(positions[:, None] + reach[:, None, None] * SQUARE)[:, None],
    )


def make_run(poses, landmarks=None, name="made", status="bounded", warnings=(), unlocated=()):
    """From rows of t, x, y, theta, bound. The robot is not located in the rows `unlocated`."""
    ticks = TickLog()
    for index, (t, x, y, theta, bound) in enumerate(poses):
        bounds = (bound, bound, np.inf)
        estimate = Estimate(
            t, x, y, theta, np.eye(3) * 1e-4, *bounds, status, (0, 0, 0), [1] * bool(landmarks), 1
        )
        estimate.located = index not in unlocated
        ticks.append(estimate, 1e-4, {"rejected_fixes": index // 2})
    counts = {"dropped_late": 0, "rejected_fixes": len(poses) // 2}
    return Run(name, Config(), ticks, make_landmarks(landmarks or {}), counts, list(warnings))
