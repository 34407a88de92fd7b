"""Time as the odometry tells it: measurements come out in stamp order, once it has reached them.

One odometry stamp proves nothing. A stamp far from its neighbours is held, and believed only when
the messages after it carry on from it. Then the clock has jumped; otherwise it was a stray.
"""

from __future__ import annotations

import bisect
import math
from typing import NamedTuple

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.measurements import Measurement, Odometry, Velocity
from mhe_slam_ros.core.window.odometry import SAME_STAMP
from mhe_slam_ros.io.delays import Delays

_JITTER = 0.3  # s by which a stamp may outrun the wall clock and be believed at once
_WITNESSES = 3  # odometry messages in a row that prove a jump
_NEAR = 10.0  # s between stamps that count as one clock
_MOST_TICKS_IN_A_GAP = 3000
_LONGEST_LEAD = 30.0  # s by which another input may be ahead of the odometry
_MOST_WAITING = 10_000


class ClockJump(NamedTuple):
    """Time goes on at `odometry`, `seconds` from where it stood."""

    seconds: float
    odometry: Odometry | Velocity


class Pacer:
    """`wall` is any steady clock, in seconds. `now` is on the odometry's, with its delay."""

    def __init__(self, config: Config) -> None:
        self.now: float | None = None
        self.counts = {"dropped_future": 0, "dropped_late": 0, "clock_jumps": 0}
        self._window = config.horizon / config.frequency
        self._longest_gap = _MOST_TICKS_IN_A_GAP / config.frequency
        self._patience = config.sensor_timeout
        self._stamp_of = Delays(config).on_odometry_clock
        self._advanced_at = 0.0
        self._suspects: list[Odometry | Velocity] = []
        self._suspected_at = 0.0
        self._waiting: list[Measurement] = []
        self._ready: list[Measurement | ClockJump] = []

    def add(self, measurement: Measurement, wall: float) -> None:
        if not isinstance(measurement, (Odometry, Velocity)):
            bisect.insort(self._waiting, measurement, key=self._stamp_of)
            if len(self._waiting) > _MOST_WAITING:
                self._drop(self._waiting.pop(0))
        elif self._is_plausible(measurement.stamp, wall):
            self._settle_suspects(up_to=measurement.stamp, wall=wall)
            self._advance(measurement, wall)
        else:
            self._suspect(measurement, wall)

    def release(self, wall: float) -> list[Measurement | ClockJump]:
        """All that time has reached since the last call."""
        self._judge_suspects(wall)
        # While a jump is in question, what waits may belong to the new time.
        if self.now is not None and not self._suspects:
            self._pass_waiting(self.now)
            self._drop_waiting_after(self.now + _LONGEST_LEAD)
        ready, self._ready = self._ready, []
        return ready

    def forget_waiting(self) -> None:
        self._waiting.clear()

    def _is_plausible(self, stamp: float, wall: float) -> bool:
        if self.now is None:
            return False
        return -self._window <= stamp - self.now <= _JITTER + wall - self._advanced_at

    def _suspect(self, odometry: Odometry | Velocity, wall: float) -> None:
        if self._suspects and abs(odometry.stamp - self._suspects[-1].stamp) > _NEAR:
            self._settle_suspects(up_to=-math.inf, wall=wall)
        # Witnesses must rise, so a stamp that is frozen proves nothing.
        while self._suspects and odometry.stamp <= self._suspects[-1].stamp:
            self._drop(self._suspects.pop())
        if not self._suspects:
            self._suspected_at = wall
        self._suspects.append(odometry)
        self._judge_suspects(wall)

    def _judge_suspects(self, wall: float) -> None:
        if len(self._suspects) < _WITNESSES:
            return
        first = self._suspects[0]
        seconds = 0.0 if self.now is None else first.stamp - self.now
        # A burst of stale messages looks like a jump, until the odometry takes up its old time.
        if not 0 <= seconds <= _NEAR and wall - self._suspected_at < self._patience:
            return
        if seconds < 0:
            self._jump(seconds, first)
            self._drop_waiting_after(self._suspects[-1].stamp + self._window)
        suspects, self._suspects = self._suspects, []
        for odometry in suspects:
            self._advance(odometry, wall)

    def _settle_suspects(self, up_to: float, wall: float) -> None:
        """Those between now and `up_to` were only early. The rest were strays."""
        suspects, self._suspects = self._suspects, []
        for odometry in suspects:
            if self.now is not None and self.now < odometry.stamp <= up_to:
                self._advance(odometry, wall)
            else:
                self._drop(odometry)

    def _advance(self, odometry: Odometry | Velocity, wall: float) -> None:
        if self.now is not None and odometry.stamp - self.now > self._longest_gap:
            self._jump(odometry.stamp - self.now, odometry)
        if self.now is None or odometry.stamp > self.now:
            self.now, self._advanced_at = odometry.stamp, wall
        self._pass_waiting(odometry.stamp)
        self._ready.append(odometry)

    def _jump(self, seconds: float, odometry: Odometry | Velocity) -> None:
        self._ready.append(ClockJump(seconds, odometry))
        self.counts["clock_jumps"] += 1
        self.now = odometry.stamp

    def _pass_waiting(self, stamp: float) -> None:
        # Odometry sets off the tick, so it comes last among equal stamps.
        due = bisect.bisect_right(self._waiting, stamp + SAME_STAMP, key=self._stamp_of)
        self._ready.extend(self._waiting[:due])
        del self._waiting[:due]

    def _drop_waiting_after(self, stamp: float) -> None:
        while self._waiting and self._stamp_of(self._waiting[-1]) > stamp:
            self._drop(self._waiting.pop())

    def _drop(self, measurement: Measurement) -> None:
        is_late = self.now is not None and self._stamp_of(measurement) <= self.now
        self.counts["dropped_late" if is_late else "dropped_future"] += 1
