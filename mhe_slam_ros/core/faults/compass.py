"""Notices a heading sensor that is turned away from the frame of the position fixes.

An IMU whose zero is north, or that lacks its declination, may never miss the pose set, and yet it
outweighs the fixes. The robot then seems to travel sideways, always to the same side. This is seen
in the readings themselves, so it does not matter what they have done to the estimate.

With points as complex numbers, a Kalman filter fits z in

    the way by the fixes = z · the way by the compass and the odometry.
"""

from __future__ import annotations

from cmath import phase, rect
from math import inf, pi, sqrt

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import compose, wrap
from mhe_slam_ros.core.window.readings import Absolute, PoseFix, Reading, Tick, Window


class CompassCheck:
    def __init__(self, config: Config, notices: Notices) -> None:
        self._config, self._notices = config, notices
        self.is_set_aside = self._is_sure = False
        self._named_sigma = inf
        self._due = -inf
        self._last: tuple[float, complex] | None = None  # a stamp, and the fix's place by odometry
        self._place, self._turn = 0j, 1 + 0j
        self._var_place, self._shared, self._var_turn = inf, 0j, 1.0

    def update(self, window: Window) -> bool:
        """Returns whether the compass has just been set aside."""
        if window.ticks[-1].stamp < self._due:
            return False
        self._due = window.ticks[-1].stamp + CONSTANTS.compass_period
        fixes = [
            (tick, fix) for tick in window.ticks for fix in tick.absolutes if type(fix) is PoseFix
        ]
        headings = [(tick, fix) for tick, fix in fixes if fix.heading is not None]
        positions = [(tick, fix) for tick, fix in fixes if fix.position is not None]
        if not headings or not positions:
            return False
        self._fit(*headings[-1], *positions[-1])

        (_, compass), (_, fix) = headings[-1], positions[-1]
        # Against one precise sensor of both, it is the odometry that veers.
        is_one_sensor = compass.position is not None and fix.limit_xy < CONSTANTS.guess_sigma_xy
        veer = compass.limit_theta + CONSTANTS.most_veer if is_one_sensor else CONSTANTS.usual_veer
        angle, sigma = phase(self._turn), sqrt(self._var_turn) / max(abs(self._turn), 1e-9)
        was_set_aside = self.is_set_aside
        least = veer / 2 if was_set_aside else max(veer, CONSTANTS.gate_sigmas * sigma)
        self.is_set_aside = abs(angle) > least
        self._is_sure |= sigma < CONSTANTS.usual_veer
        is_new = self.is_set_aside and not was_set_aside
        if is_new or (self.is_set_aside and sigma < self._named_sigma / 2):
            self._warn(window.ticks[-1].stamp, angle, sigma)
        return is_new

    def screen(self, window: Window) -> Window:
        """The window with the compass as it deserves, while that is set aside."""
        if not self.is_set_aside:
            return window
        ticks = [
            tick._replace(absolutes=tuple(map(self._mended, tick.absolutes)))
            for tick in window.ticks
        ]
        arrived: list[Reading] = [
            self._mended(each) if type(each) is PoseFix else each for each in window.arrived
        ]
        return window._replace(ticks=ticks, arrived=arrived)

    def _mended(self, reading: Absolute) -> Absolute:
        """Once the angle is known well it steers again, but nobody has vouched for it."""
        if not isinstance(reading, PoseFix) or reading.heading is None:
            return reading
        if not self._is_sure:
            return reading._replace(heading=None)
        variance = reading.var_theta + self._var_turn
        return reading._replace(
            heading=reading.heading + phase(self._turn), var_theta=variance, limit_theta=pi
        )

    def _fit(self, compass_tick: Tick, compass: PoseFix, tick: Tick, fix: PoseFix) -> None:
        assert compass.heading is not None and fix.position is not None
        reckoned, measured = (
            complex(*compose(tick.reckoning.pose, fix.offset)[:2]),
            complex(*fix.position),
        )
        stamp, before = self._last or (-inf, reckoned)
        if fix.stamp <= stamp:
            return
        self._last, elapsed, odometry = (
            (fix.stamp, reckoned),
            min(fix.stamp - stamp, 1e6),
            self._config.odometry,
        )
        turn = compass.heading - compass.offset.theta - compass_tick.reckoning.pose[2]
        way = (reckoned - before) * rect(1.0, turn)
        var_heading = compass.var_theta + odometry.sigma_theta**2 * elapsed
        self._place += self._turn * way
        self._var_place += (
            abs(way) ** 2 * (self._var_turn + var_heading) + odometry.sigma_xy**2 * elapsed
        )
        self._var_place += 2 * (way * self._shared.conjugate()).real
        self._shared += way * self._var_turn
        self._var_turn += CONSTANTS.compass_drift**2 * min(elapsed, CONSTANTS.compass_period)

        # A fix's error lasts, so it counts as if its limit were only a few sigmas.
        noise = max(fix.var_xy, (fix.limit_xy / CONSTANTS.robust_sigmas) ** 2)
        miss, spread = measured - self._place, self._var_place + noise
        if spread == inf or abs(miss) ** 2 > CONSTANTS.surprise_sigmas**2 * spread:
            self._place, self._var_place, self._shared = measured, noise, 0j  # a jump is no turn
            return
        self._turn += self._shared.conjugate() / spread * miss
        self._place += self._var_place / spread * miss
        self._var_turn -= abs(self._shared) ** 2 / spread
        self._var_place, self._shared = (
            self._var_place * noise / spread,
            self._shared * noise / spread,
        )

    def _warn(self, stamp: float, angle: float, sigma: float) -> None:
        self._named_sigma = sigma
        self._notices.revise(
            "compass",
            f"by t = {stamp:.1f}, the robot kept travelling {angle:+.2f} ± {sigma:.2f} rad off its "
            "measured heading, so no bound rests on the heading sensor. Check its mount, or set "
            f"'heading.offset' to {wrap(self._config.heading.offset + angle):.2f}",
        )
