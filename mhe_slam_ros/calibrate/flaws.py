"""What a recording shows that the estimator's model lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.constants import DELAY_STEP, FLAW_SIZES
from mhe_slam_ros.calibrate.smoother import Smoother


class Search:
    """Frees one correction after another, the most evident first, for as long as one is evident.

    All at once would not do: on a steady course several explain the same thing.
    """

    def __init__(self, smoother: Smoother) -> None:
        self.best = smoother.settle()
        self.ambiguous: dict[str, list[str]] = {}  # what would explain the same as well

    def try_corrections(self, candidates: Sequence[str]) -> None:
        """Of candidates that fit about equally well, the first is taken."""
        others = [name for name in candidates if name not in self.best.free]
        while others:
            free, scores = self.best.free, {}
            fit = self.best.fit([*free, *others])
            for index, name in enumerate(others, start=len(free)):
                some = [*range(len(free)), index]
                covariance = np.linalg.inv(fit.information[np.ix_(some, some)])
                size = abs(covariance[-1] @ fit.gradient[some])
                scores[name] = _evidence(name, size, covariance[-1, -1])
            if not any(scores.values()):
                return
            least = constants.AS_EVIDENT * max(scores.values())
            chosen, *alike = [name for name in others if scores[name] > least]
            others.remove(chosen)
            trial = self.best.fork([*free, chosen]).settle()
            values = trial.state.corrections._asdict()
            if all(abs(values[name]) < FLAW_SIZES[name][1] for name in trial.free):
                self.best, self.ambiguous[chosen] = trial, alike

    def try_delay(self, name: str) -> None:
        """A search, because the derivative at zero is that of odometry's noise and tells little."""
        start, odometry = self.best, self.best.problem.samples.odometry
        step = max(DELAY_STEP, odometry.period)
        # Odometry read between two samples is an average, and seems less noisy than it is.
        finest = max(odometry.period, step / 2) if name == "odometry_delay" else step / 4
        worthwhile = constants.DELAY_GAIN_PER_TICK * len(odometry.ticks)
        worthwhile = max(worthwhile, constants.LEAST_DELAY_GAIN)
        lowest, tried = start.cost(), {0.0}
        while step >= 0.99 * finest:
            centre = getattr(self.best.state.corrections, name)
            for delay in (round(centre + step, 6), round(centre - step, 6)):
                if delay in tried or abs(delay) > constants.LONGEST_DELAY:
                    continue
                tried.add(delay)
                trial = self.best.fork(start.free, **{name: delay}).refit(2)
                if (cost := trial.cost()) < lowest - worthwhile:
                    self.best, lowest = trial, cost
                    break
            else:
                if self.best is start and step < DELAY_STEP * 0.75:
                    break
                step /= 2
        if self.best is not start:
            self.best.settle()

    def drop_needless(self) -> None:
        """Take back the corrections that later ones have made needless."""
        while free := self.best.free:
            variances = np.diag(np.linalg.inv(self.best.fit(free).information))
            values = self.best.state.corrections._asdict()
            needless = [
                name
                for name, variance in zip(free, variances, strict=True)
                if not _evidence(name, abs(values[name]), variance)
            ]
            if not needless:
                return
            kept = [name for name in free if name != needless[0]]
            self.best = self.best.fork(kept, **{needless[0]: 0.0}).settle()


def _evidence(name: str, size: float, variance: float) -> float:
    """The size of a correction in standard errors, or 0 if it is not evident."""
    score = size / math.sqrt(variance)
    return score if score > constants.STANDARD_ERRORS and size > FLAW_SIZES[name][0] else 0.0
