"""Feeds a recording to the estimator as a live robot would: no tick sees data from after it."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable
from time import perf_counter

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimator import Estimator
from mhe_slam_ros.core.limits import MAX_TICKS
from mhe_slam_ros.core.measurements import Measurement, Odometry, Velocity
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.io.logs.stamps import MAX_GAP_TICKS
from mhe_slam_ros.io.results.tick_log import TickLog
from mhe_slam_ros.offline.outages import Outages
from mhe_slam_ros.report.run import SAME_STAMP

_TICKS_PER_UPDATE = 32


class Replay:
    """Runs every tick up to the last odometry stamp, and times the estimator's share."""

    def __init__(
        self,
        estimator: Estimator,
        config: Config,
        name: str = "the recording",
        on_progress: Callable[[float], None] | None = None,
    ) -> None:
        self.ticks = TickLog()
        self.counts = {"dropped_after_odometry": 0}
        self.outages = Outages(config)
        self.warning_stamps: dict[str, float] = {}
        self._warnings_seen = list(estimator.warnings)
        self._estimator, self._config, self._name = estimator, config, name
        self._on_progress = on_progress
        self._corrected = Delays(config).corrected
        self._waiting: deque[Measurement] = deque()
        self._tick_count = 0
        self._uncharged_seconds = 0.0

    def run(self, measurements: Iterable[Measurement]) -> None:
        """`measurements` come in the order of their stamps, less their delays."""
        tick, last_odometry = None, 0.0
        wait = self._waiting.append
        for measurement in measurements:
            wait(measurement)
            self.outages.hear(measurement)
            kind = type(measurement)
            if kind is Odometry or kind is Velocity:
                last_odometry = self._corrected(measurement)
                if tick is None:
                    tick = self._start()
                # Only later odometry shows that a tick is due and that all its data has come.
                if tick is not None and last_odometry > tick + SAME_STAMP:
                    if kind is Velocity and self._waiting:
                        # It moves nothing before its stamp, and proves that the last one held.
                        self._feed([self._waiting.pop()])
                    tick = self._run_ticks(tick, last_odometry - SAME_STAMP)
        if tick is None:
            raise InputError(f"{self._name}: holds no usable odometry")
        self._run_ticks(tick, last_odometry + SAME_STAMP)
        self._finish(last_odometry)

    def _start(self) -> float | None:
        self._feed(list(self._waiting))
        self._waiting.clear()
        return self._estimator.next_tick

    def _run_ticks(self, tick: float | None, until: float) -> float | None:
        """Run the ticks from `tick` to just before `until`, and return the next."""
        estimator, waiting = self._estimator, self._waiting
        if tick is not None and (until - tick) * self._config.frequency > MAX_GAP_TICKS:
            raise InputError(
                f"{self._name}: the odometry's stamps jump from {tick:.15g} to {until:.15g}; "
                f"the limit is a gap of {MAX_GAP_TICKS:,} ticks"
            )
        while tick is not None and tick < until:
            due, latest = [], tick + SAME_STAMP
            while waiting and self._corrected(waiting[0]) <= latest:
                due.append(waiting.popleft())
            self._feed(due)

            start = perf_counter()
            estimate = estimator.step(tick)
            seconds = perf_counter() - start + self._uncharged_seconds
            self._uncharged_seconds = 0.0
            if estimate is None:
                raise InputError(f"{self._name}: the stamp {tick:.15g} is too large to resolve")
            self.ticks.append(estimate, seconds, estimator.counts)
            if estimator.warnings != self._warnings_seen:
                new = (each for each in estimator.warnings if each not in self._warnings_seen)
                self.warning_stamps |= dict.fromkeys(new, tick)
                self._warnings_seen = list(estimator.warnings)

            self._tick_count += 1
            if self._tick_count % _TICKS_PER_UPDATE == 1:
                self._report_progress(tick)
            tick = estimator.next_tick
        return tick

    def _feed(self, measurements: list[Measurement]) -> None:
        add = self._estimator.add
        start = perf_counter()
        for measurement in measurements:
            try:
                add(measurement)
            except InputError as error:
                raise InputError(f"{self._name}, at t = {measurement[0]:.15g}: {error}") from None
        self._uncharged_seconds += perf_counter() - start

    def _report_progress(self, tick: float) -> None:
        if self._tick_count > MAX_TICKS:
            raise InputError(f"{self._name}: longer than the limit of {MAX_TICKS:,} ticks")
        if self._on_progress:
            self._on_progress(tick)

    def _finish(self, last_odometry: float) -> None:
        # Long after the odometry has ended, nothing says where the robot was.
        latest = last_odometry + self._config.sensor_timeout
        left = [each for each in self._waiting if self._corrected(each) <= latest]
        self.counts["dropped_after_odometry"] = len(self._waiting) - len(left)
        self._waiting.clear()
        self._feed(left)
        start = perf_counter()
        self._estimator.flush()
        self.ticks.charge_last(perf_counter() - start + self._uncharged_seconds)
