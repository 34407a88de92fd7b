"""The estimator on a live stream: a tick runs once the odometry has reached it."""

from __future__ import annotations

import math
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import Estimate, Landmarks, SavedMap
from mhe_slam_ros.core.estimator import Estimator
from mhe_slam_ros.core.geometry import compose
from mhe_slam_ros.core.measurements import (
    Anchor,
    Fix,
    Heading,
    Measurement,
    Observations,
    Odometry,
    Pose,
    Velocity,
)
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.ros.inputs.pacer import ClockJump, Pacer

_SAME_STAMP = 1e-6
_TICK_TIMES_KEPT = 20
_SAME_START = 5.0  # s within which a jump back is a recording that starts again


class LiveEstimator:
    def __init__(self, config: Config, anchors: Sequence[Anchor], saved: SavedMap | None) -> None:
        self.estimator = Estimator(config, anchors, saved, background_compile=True)
        self.pacer = Pacer(config)
        self.estimate: Estimate | None = None
        self.ticks = 0
        self.tick_seconds: deque[float] = deque(maxlen=_TICK_TIMES_KEPT)
        self.taken = Counter[str]()  # fixes and observations that reached the estimator
        self.refusal: str | None = None  # why the estimator last refused a measurement
        self.mount: Pose | None = None  # of the landmark sensor, if there is but one
        self._config, self._anchors = config, anchors
        self._is_paused = False
        self._corrected = Delays(config).corrected
        self._earlier_counts = Counter({"dropped_bad_measurements": 0})
        self._resets = 0
        self._first: Estimate | None = None
        self._last_stamp = -math.inf
        self._busy = 0.0
        self._snapshot: tuple[object, Landmarks] | None = None

    @property
    def map_version(self) -> tuple[int, int]:
        return self._resets, self.estimator.map_version

    def landmarks(self) -> Landmarks:
        """One copy of the map serves all outputs, until the map changes."""
        if self._snapshot is None or self._snapshot[0] != self.map_version:
            self._snapshot = self.map_version, self.estimator.landmarks()
        return self._snapshot[1]

    def counts(self) -> dict[str, int]:
        """Since the node started."""
        total = Counter(self.estimator.counts)
        total.update(self._earlier_counts)
        total.update(self.pacer.counts)
        return dict(total)

    def add(self, measurement: Measurement) -> None:
        self.pacer.add(measurement, time.monotonic())

    def advance(self) -> Iterator[Estimate | ClockJump]:
        """Every tick that is due. Stamps rise strictly, but for a `ClockJump` back."""
        for due in self.pacer.release(time.monotonic()):
            if isinstance(due, ClockJump):
                self._follow(due)
                yield due
            elif self._take(due) and isinstance(due, (Odometry, Velocity)):
                yield from self._tick_until(self._corrected(due))

    def reset_pose(self, guess: Pose | None) -> None:
        self.estimator.reset_pose(guess)
        self.estimate = None

    def pause_mapping(self, is_paused: bool) -> None:
        self._is_paused = is_paused
        self.estimator.pause_mapping(is_paused)

    def reset(self, saved: SavedMap | None = None) -> None:
        """Forget the pose, and go on from `saved` or from no map. Anchors stay."""
        config = self._config
        if saved:  # the robot has long left `initial_pose`, and the map may be of another place
            config = config.updated({"initial_pose": None})
        estimator = Estimator(config, self._anchors, saved, background_compile=True)
        estimator.pause_mapping(self._is_paused)
        self._earlier_counts.update(self.estimator.counts)
        self.estimator.close()
        self.estimator, self.estimate, self._first = estimator, None, None
        if saved:
            self.pacer.forget_waiting()  # fixes among them are about the old datum
        self._resets += 1

    def _take(self, measurement: Measurement) -> bool:
        began = time.perf_counter()
        try:
            self.estimator.add(measurement)
        except InputError as error:
            self._earlier_counts["dropped_bad_measurements"] += 1
            self.refusal = str(error)
            return False
        self._busy += time.perf_counter() - began
        if isinstance(measurement, Observations):
            self.taken["observations"] += len(measurement.ids)
            only, *others = self._config.landmark_sensors.values()
            if not others:
                stated = only.landmarks.mount
                self.mount = (stated[0], stated[1], stated[2]) if stated else measurement.mount
        elif isinstance(measurement, (Fix, Heading)):
            self.taken["fixes"] += 1
        return True

    def _tick_until(self, stamp: float) -> Iterator[Estimate]:
        while (tick := self.estimator.next_tick) is not None and tick <= stamp + _SAME_STAMP / 2:
            began = time.perf_counter()
            estimate = self.estimator.step(tick)
            self.tick_seconds.append(self._busy + time.perf_counter() - began)
            self._busy = 0.0
            self.ticks += 1
            # After a reset, late odometry can start the new ticks before the last of the old.
            if estimate is not None and estimate.stamp > self._last_stamp + _SAME_STAMP:
                if estimate.located:
                    self._first = self._first or estimate
                self._last_stamp, self.estimate = estimate.stamp, estimate
                yield estimate

    def _follow(self, jump: ClockJump) -> None:
        """Start the pose afresh, where odometry puts it: with no drift, if a recording loops."""
        odometry, known, guess = jump.odometry, self.estimate, None
        if self._first and abs(self._corrected(odometry) - self._first.stamp) < _SAME_START:
            known = self._first
        if known and known.located and isinstance(odometry, Odometry):
            guess = compose(known.map_T_odom, (odometry.x, odometry.y, odometry.theta))
        self.reset_pose(guess)
        self._last_stamp = -math.inf
