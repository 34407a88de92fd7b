"""Whether a fix or an anchor sighting is unlikely, by the estimate before it."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import Pose, compose, wrap
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.limits import MAX_MAGNITUDE
from mhe_slam_ros.core.models.sensor import models_of
from mhe_slam_ros.core.solve.locator import Prediction
from mhe_slam_ros.core.solve.pose_terms import row_of, terms_function
from mhe_slam_ros.core.window.motion import Motion
from mhe_slam_ros.core.window.readings import Absolute, PoseFix, Tick, Window


class Surprise:
    def __init__(self, config: Config) -> None:
        self._terms = Vectorised(terms_function(models_of(config)), config.compile)

    def judge(
        self, window: Window, known: Container[int], last: Prediction | None
    ) -> list[tuple[Tick, Absolute, float]]:
        """In squared sigmas, for each whose serial is not `known`. With no estimate it is zero."""
        new: list[tuple[Tick, Absolute]] = []
        squared: dict[int, float] = {}
        serials, poses, rows = [], [], []
        for tick in window.ticks[window.changed :]:
            for reading in tick.absolutes:
                if reading.serial in known:
                    continue
                new.append((tick, reading))
                squared[reading.serial] = 0.0
                if last is None:
                    continue
                (var_x, _, _), (_, var_y, _), (_, _, var_theta) = last.covariance.tolist()
                x, y, theta, _, _, own_xy, own_theta = reading.offset
                var_theta += tick.step.var_theta
                var_xy = max(var_x, var_y) + tick.step.var_xy + (x * x + y * y) * var_theta
                offset = Motion(x, y, theta, 0.0, 0.0, var_xy + own_xy, var_theta + own_theta)
                if isinstance(reading, PoseFix):
                    squared[reading.serial] = _of_fix(reading, last.at(tick), offset)
                else:
                    variance = min(reading.bound, MAX_MAGNITUDE) ** 2
                    serials.append(reading.serial)
                    poses.append(last.at(tick))
                    rows.append(row_of(reading._replace(offset=offset, variance=variance)))
        if rows:
            squared.update(
                zip(
                    serials,
                    self._terms(np.array(poses), np.array(rows))[:, 9].tolist(),
                    strict=True,
                )
            )
        return [(*each, squared[each[1].serial]) for each in new]


def _of_fix(fix: PoseFix, pose: Pose, offset: Motion) -> float:
    """Position and heading have limits of their own, so each is judged by itself."""
    (x, y, theta), by_position, by_heading = compose(pose, offset), 0.0, 0.0
    if fix.position is not None:
        apart = (fix.position[0] - x) ** 2 + (fix.position[1] - y) ** 2
        by_position = apart / (offset.var_xy + fix.var_xy)
    if fix.heading is not None:
        by_heading = wrap(fix.heading - theta) ** 2 / (offset.var_theta + fix.var_theta)
    return max(by_position, by_heading)
