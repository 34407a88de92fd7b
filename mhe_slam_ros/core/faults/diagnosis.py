"""When readings keep disagreeing, finds the flaw of one sensor that explains it, if one does."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from math import inf
from typing import Any, NamedTuple

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.explanations import NO_FLAW, Flaw, described, first_guesses
from mhe_slam_ros.core.faults.recent_fit import Fitted, RecentFit
from mhe_slam_ros.core.faults.recording import Moment, Recording, recorded
from mhe_slam_ros.core.geometry import IDENTITY, Array
from mhe_slam_ros.core.kernels import blas
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.models.factors import Factor
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.solve.joint.model import Model


class Cause(NamedTuple):
    flaw: Flaw
    text: str


class Diagnosis:
    """It fits one flaw in each tick, so that no tick takes long."""

    def __init__(self, landmark_map: LandmarkMap) -> None:
        self._map, self._config = landmark_map, landmark_map.config
        self._frequency = self._config.frequency
        self._moments: deque[Moment] = deque(
            maxlen=round(CONSTANTS.recording_seconds * self._frequency) + 1
        )
        self._factors: tuple[Model, Factor] | None = None
        self.cause: Cause | None = None
        self.restart()

    def restart(self) -> None:
        self._moments.clear()
        self._work: Generator[None, None, None] | None = None
        self._anomalies, self._due, self._looked = 0.0, inf, -inf
        self._pause = CONSTANTS.longest_delay
        self._suspect: Cause | None = None
        self._fresh_from = -inf  # the stamp from which readings played no part in that suspicion
        self._routine = CONSTANTS.recording_seconds * self._frequency  # a tick

    def update(self, moment: Moment, anomalies: int, left_out: set[Any]) -> None:
        """`anomalies` counts this tick's readings that were far off. Anchors can be `left_out`."""
        self._moments.append(moment)
        now, margin = moment.tick.stamp, CONSTANTS.longest_delay
        if self._work is not None:
            with blas.OneThread():
                if next(self._work, self) is self:
                    self._work, self._looked = None, now
            return
        self._anomalies = self._anomalies * (1 - 1 / (1 + margin * self._frequency)) + anomalies
        # Unless full fixes hold it, the estimate can absorb a flaw without a surprise.
        if is_routine := moment.tick.number >= self._routine:
            poses, self._routine = moment.tick.pose_set, 3 * self._routine
            is_routine = not (isinstance(poses, DiscSet) and poses.radius < inf)
        has_reason = self.cause or self._suspect or self._anomalies > CONSTANTS.anomalies
        if self._due == inf and (has_reason or is_routine):
            pause = min(self._pause, margin) if self._suspect else self._pause
            self._due = max(
                now + margin, self._looked + pause, self._moments[0].tick.stamp + 3 * margin
            )
        if now >= self._due:
            self._work, self._due, self._anomalies = self._examine(left_out), inf, 0.0

    def _examine(self, left_out: set[Any]) -> Generator[None, None, None]:
        if self._frequency < 1:
            return  # such ticks are too few to hang the readings on
        self._factors = self._factors or (Model(self._config), Factor.fix(compile=False))
        moments = [each for each in self._moments if each.tick.stamp >= self._fresh_from]
        recording = recorded(moments, self._map, self._factors[0], left_out)
        # A real sensor has bad moments. Each look that finds nothing makes the next one later.
        pause, self._pause = self._pause, min(2 * self._pause, CONSTANTS.recording_seconds)
        yield
        held = plain = self._fit(recording, NO_FLAW)
        if known := self._suspect or self.cause:
            yield
            held = self._fit(recording, known.flaw, is_held=True)
            if held.cost > plain.cost + CONSTANTS.evident_gain:
                self.cause = self.cause if self._suspect else None
                self._suspect, known, held = None, None, plain
            elif _bears_out(plain, held):
                self.cause, self._suspect = known, None
        if held.cost <= max(plain.freedom / CONSTANTS.misfit_ratio, CONSTANTS.evident_gain):
            if self._suspect and moments[0].tick.stamp > self._fresh_from + 1:
                self._suspect = None  # a whole recording has passed without a sign of it
            return
        fits = []
        # Where the sigmas are borne out, a flaw is near enough to none to be found from there.
        is_near = not known and plain.cost < plain.freedom * CONSTANTS.misfit_ratio
        for flaw in first_guesses(self._config):
            if not (is_near and flaw.value and flaw.kind != "mirrored"):
                yield
                start = plain.places if is_near and not flaw.value else None
                fits.append(self._fit(recording, flaw, start=start))
        is_better = min(fit.cost for fit in fits) < held.cost - CONSTANTS.gate_sigmas**2
        if not (found := is_better and self._chosen(recording, plain, fits)):
            self._pause = self._pause if known else min(4 * pause, CONSTANTS.longest_pause)
        elif known and known.flaw.is_like(found.flaw):
            self.cause, self._suspect = found, None  # the same, more precisely
        else:
            # One slip or jump can pass for a flaw, so later readings must bear it out.
            self._suspect = found
            self._fresh_from = moments[-1].tick.stamp - 2 * CONSTANTS.longest_delay

    def _fit(
        self, recording: Recording, flaw: Flaw, is_held: bool = False, start: Array | None = None
    ) -> Fitted:
        assert self._factors is not None
        try:
            fitted = RecentFit(recording, *self._factors, flaw, is_held, start).solved()
        except np.linalg.LinAlgError:
            return Fitted(flaw, inf, inf, 0, 0)
        return (
            fitted
            if fitted.cost < inf and fitted.flaw.is_plausible
            else Fitted(flaw, inf, inf, 0, 0)
        )

    def _chosen(self, recording: Recording, plain: Fitted, fits: list[Fitted]) -> Cause | None:
        """A flaw must take away much of the misfit, and leave no more than the sigmas allow."""
        least = min(fit.cost for fit in fits)
        ratio = CONSTANTS.misfit_ratio
        usual = min(fit.usual_cost for fit in fits)
        is_explained = least < plain.cost / ratio and usual < plain.freedom
        if not (is_explained and CONSTANTS.evident_gain < plain.cost - least < inf):
            return None
        alike: dict[tuple[str, ...], Fitted] = {}
        for fit in fits:
            before = alike.get(fit.flaw[:3])
            if fit.cost < least + CONSTANTS.gate_sigmas**2 and not (
                before and before.cost < fit.cost
            ):
                alike[fit.flaw[:3]] = fit
        if any(_is_latency(fit) for fit in alike.values()):
            return None
        # If the odometry alone broke its limits, the pose set would have been missed.
        suspects = [
            fit for fit in alike.values() if fit.flaw.group != "odometry" or recording.has_misses
        ]
        if all(fit.beyond_limits < CONSTANTS.repeats for fit in suspects):
            return None
        texts = [self._described(recording, fit.flaw) for fit in alike.values()]
        return Cause(next(iter(alike.values())).flaw, ". Or else ".join(texts))

    def _described(self, recording: Recording, flaw: Flaw) -> str:
        assert self._factors is not None
        number, seen = self._factors[0].numbers.get(flaw.sensor), recording.sightings
        mounts = seen["mount"][seen["data"][:, -1] == number]
        if flaw.group == "pose":
            mounts = recording.fixes["mount"][recording.fixes["source"] == flaw.sensor]
        return described(flaw, self._config, tuple(mounts[-1]) if len(mounts) else IDENTITY)


def _bears_out(plain: Fitted, held: Fitted) -> bool:
    """A flaw that was not fitted to these readings needs less of a gain."""
    is_evident = plain.cost - held.cost > CONSTANTS.evident_gain / 2
    return is_evident and held.cost < plain.cost / CONSTANTS.misfit_ratio


def _is_latency(fit: Fitted) -> bool:
    """Wheels lag their odometry on most robots, and its limits are stated with that in them."""
    is_slight = (
        abs(fit.flaw.value) < CONSTANTS.usual_latency or fit.beyond_limits < CONSTANTS.repeats
    )
    return fit.flaw[:3] == ("odometry", "", "delay") and is_slight
