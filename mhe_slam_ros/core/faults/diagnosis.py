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
from mhe_slam_ros.core.geometry import IDENTITY
from mhe_slam_ros.core.kernels import blas
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.models.factors import Factor
from mhe_slam_ros.core.solve.joint.model import Model


class Cause(NamedTuple):
    flaw: Flaw
    text: str
    breaks_limits: bool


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
        self._routine = CONSTANTS.recording_seconds * self._frequency  # a tick

    def has_looked_since(self, stamp: float) -> bool:
        """Or has no reason to."""
        return self._looked > stamp or (self._work is None and self._due == inf)

    def update(self, moment: Moment, anomalies: int, left_out: set[Any]) -> None:
        """`anomalies` counts this tick's readings that were far off. Anchors can be `left_out`."""
        self._moments.append(moment)
        now, margin = moment.tick.stamp, CONSTANTS.longest_delay
        if self._work is not None:
            with blas.one_thread(), np.errstate(all="ignore"):
                if next(self._work, self) is self:
                    self._work, self._looked = None, now
            return
        self._anomalies = self._anomalies * (1 - 1 / (1 + margin * self._frequency)) + anomalies
        # The estimate can absorb a flaw, so it also looks unprovoked, ever more seldom.
        is_routine = moment.tick.number >= self._routine
        self._routine *= 3 if is_routine else 1
        if self._due == inf and (self._anomalies > CONSTANTS.anomalies or self.cause or is_routine):
            self._due = max(
                now + margin, self._looked + self._pause, self._moments[0].tick.stamp + 3 * margin
            )
        if now >= self._due:
            self._work, self._due, self._anomalies = self._examine(left_out), inf, 0.0

    def _examine(self, left_out: set[Any]) -> Generator[None, None, None]:
        self._factors = self._factors or (Model(self._config), Factor.fix(compile=False))
        recording = recorded(list(self._moments), self._map, self._factors[0], left_out)
        # A real sensor has bad moments. Each look that finds nothing new makes the next one later.
        pause, self._pause = 2 * self._pause, min(2 * self._pause, CONSTANTS.recording_seconds)
        yield
        plain = self._fit(recording, NO_FLAW)
        held = plain
        if self.cause is not None:
            yield
            held = self._fit(recording, self.cause.flaw, is_held=True)
            if held.cost > plain.cost + CONSTANTS.evident_gain:
                self.cause, held = None, plain
        if not held.cost > max(plain.freedom / CONSTANTS.misfit_ratio, CONSTANTS.evident_gain):
            return
        fits = []
        for flaw in first_guesses(self._config):
            yield
            fits.append(self._fit(recording, flaw))
        # A longer look may give the cause more precisely.
        if min(fit.cost for fit in fits) < held.cost - CONSTANTS.gate_sigmas**2:
            self.cause = self._chosen(recording, plain, fits) or self.cause
        if self.cause is None:
            self._pause = min(2 * pause, CONSTANTS.longest_pause)

    def _fit(self, recording: Recording, flaw: Flaw, is_held: bool = False) -> Fitted:
        assert self._factors is not None
        try:
            fitted = RecentFit(recording, *self._factors, flaw, is_held).solved()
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
        texts = [self._described(recording, fit.flaw) for fit in alike.values()]
        breaks_limits = any(fit.beyond_limits >= CONSTANTS.repeats for fit in alike.values())
        if not breaks_limits and plain.cost < min(ratio * plain.freedom, 3 * ratio * least):
            return None  # the figures that the user has stated cover it
        return Cause(next(iter(alike.values())).flaw, ". Or else ".join(texts), breaks_limits)

    def _described(self, recording: Recording, flaw: Flaw) -> str:
        assert self._factors is not None
        number, seen = self._factors[0].numbers.get(flaw.sensor), recording.sightings
        mounts = seen["mount"][seen["data"][:, -1] == number]
        return described(flaw, self._config, tuple(mounts[-1]) if len(mounts) else IDENTITY)
