"""Says when fixes and anchors must find the pose afresh, and has them do it.

That is at the first of them, after the robot was carried, and when the heading has been lost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Pose, between, compose, differences
from mhe_slam_ros.core.schemes.base import Relocation
from mhe_slam_ros.core.solve.find_pose import Found, PoseFinder
from mhe_slam_ros.core.window.readings import Absolute, PoseFix, Tick, Window

_Sample = tuple[Absolute, Tick]


class Prediction(NamedTuple):
    """The last estimate, in a form that applies to any tick."""

    map_T_reckoned: Pose
    covariance: Array

    def at(self, tick: Tick) -> Pose:
        return compose(self.map_T_reckoned, tick.reckoning.pose)


class Locator:
    def __init__(self, config: Config) -> None:
        self._finder = PoseFinder(config)
        self._has_placed = self._has_turned = False  # the map, by any reading so far
        self._drops_map = False
        self.restart()

    def disown_map(self) -> None:
        """The readings so far were wrong, and so is what was mapped by them."""
        self._has_placed = self._has_turned = False
        self._drops_map = True
        self.restart()

    def restart(self) -> None:
        self.is_searching = False
        self.has_position = self.has_position_fix = self.has_heading = False
        self._trusted_from = 0
        self._history: list[_Sample] = []
        self._dead_reckoned: Prediction | None = None

    def update(self, window: Window, trusted_from: int, last: Prediction) -> Relocation | None:
        is_lost = last.covariance[2, 2] > CONSTANTS.lost_sigma_theta**2
        is_steady = self.has_position and not self.is_searching and not is_lost
        if is_steady and trusted_from == self._trusted_from:
            return None
        if self.is_searching and window.departed is not None:
            self._history += self._samples([window.departed], self._trusted_from)
            if len(self._history) > 2 * CONSTANTS.search_readings:
                del self._history[1::2]  # so that the far past thins out, but stays

        news = [reading for reading, _ in self._samples(window.ticks[window.changed :], 0)]
        if not news:
            return None
        is_first_position = not self.has_position and any(reading.position for reading in news)
        is_first = is_first_position or not self.has_heading
        if trusted_from != self._trusted_from or ((is_first or is_lost) and not self.is_searching):
            self.is_searching, self._history, self._trusted_from = True, [], trusted_from
        if (is_first_position and not self._has_placed) or not self._has_turned:
            self._dead_reckoned = last
        self._has_placed, self._has_turned = self._has_placed or is_first_position, True
        self.has_position |= is_first_position
        self.has_position_fix |= any(type(each) is PoseFix and each.position for each in news)
        self.has_heading = True
        return self._search(window, last) if self.is_searching else None

    def _samples(self, ticks: list[Tick], since: int) -> list[_Sample]:
        return [
            (reading, tick)
            for tick in ticks
            for reading in tick.absolutes
            if tick.number >= since and (reading.position or _has_heading(reading))
        ]

    def _search(self, window: Window, last: Prediction) -> Relocation | None:
        newest, readings = window.ticks[-1], []
        for reading, tick in _thinned(
            self._history + self._samples(window.ticks, self._trusted_from)
        ):
            newest_T_tick = between(newest.reckoning.pose, tick.reckoning.pose)
            since = tick.reckoning.until(newest.reckoning, newest.stamp - tick.stamp)
            offset = self._finder.tied(reading.offset, newest_T_tick, since)
            readings.append(reading._replace(offset=offset))
        found = self._finder.find(readings, np.array(last.at(newest)), last.covariance)
        if found is None:
            return None
        self.is_searching = not found.is_certain
        x, y, theta = found.pose.tolist()
        is_first = found.is_certain and self._dead_reckoned is not None
        moves_map = is_first and self._moves_map(found, newest)
        drops_map, self._drops_map = self._drops_map, False
        effects = (self.has_position, is_first, moves_map or drops_map, drops_map)
        return Relocation((x, y, theta), found.covariance, found.is_certain, *effects)

    def _moves_map(self, found: Found, newest: Tick) -> bool:
        before, self._dead_reckoned = self._dead_reckoned, None
        assert before is not None
        offset = differences(found.pose, np.array(before.at(newest)))
        squared = offset @ np.linalg.solve(found.covariance + before.covariance, offset)
        return bool(squared > CONSTANTS.gate_sigmas**2)


def _has_heading(reading: Absolute) -> bool:
    return type(reading) is PoseFix and reading.heading is not None


def _thinned(samples: list[_Sample]) -> list[_Sample]:
    if len(samples) <= CONSTANTS.search_readings:
        return samples
    # By the golden ratio, which does not fall in step with sensors that take turns.
    picks = (np.arange(CONSTANTS.search_readings) * 0.6180339887 % 1 * len(samples)).astype(int)
    return [samples[len(samples) - 1 - pick] for pick in sorted(set(picks), reverse=True)]
