"""What a recording shows that the estimator's model lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mhe_slam_ros.calibrate.first_guess import guess_landmarks
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.calibrate.stretch import Corrections, Stretch

MOUNT = ("mount_x", "mount_y", "mount_theta")
FIX_MOUNT = ("fix_x", "fix_y", "fix_theta")
ODOMETRY_SCALES = ("distance_scale", "turn_scale")

# Real errors are correlated, so standard errors are too hopeful. A flaw must be large beside its
# standard error, and also large enough to matter.
_STANDARD_ERRORS = 6.0
_MATTERS = {
    "mount_x": 0.03,
    "mount_y": 0.03,
    "mount_theta": 0.02,
    "range_scale": 0.015,
    "distance_scale": 0.04,
    "turn_scale": 0.1,
    "fix_x": 0.08,
    "fix_y": 0.08,
    "fix_theta": 0.05,
}
# Past these, a correction only stands in for some other error.
_PLAUSIBLE = (
    ("turn_scale", 0.7),
    *((lever, 3.0) for lever in (*MOUNT[:2], *FIX_MOUNT[:2])),
)
_DELAY_STEP = 0.1
_LONGEST_DELAY = 2.0


class Search:
    """Frees one correction after another, the most evident first, for as long as one is evident.

    All at once would not do: on a steady course several explain the same thing.
    """

    def __init__(self, smoother: Smoother, free: Sequence[str] = ()) -> None:
        self.smoother = smoother
        self.free = list(free)
        self.rivals: dict[str, list[str]] = {}  # what would explain the same as well
        smoother.settle(self.free)

    def try_corrections(self, candidates: Sequence[str]) -> None:
        """Of candidates that fit about equally well, the first is taken."""
        others = [name for name in candidates if name not in self.free]
        while others:
            information, gradient = self.smoother.normal_equations([*self.free, *others])
            scores = {}
            for index, name in enumerate(others, start=len(self.free)):
                some = [*range(len(self.free)), index]
                covariance = np.linalg.inv(information[np.ix_(some, some)])
                size = abs(covariance[-1] @ gradient[some])
                scores[name] = _evidence(name, size, covariance[-1, -1])
            if not any(scores.values()):
                return
            best, *rivals = [name for name in others if scores[name] > 0.98 * max(scores.values())]
            others.remove(best)
            trial = self.smoother.fork()
            trial.settle([*self.free, best])
            if all(abs(getattr(trial.corrections, name)) < most for name, most in _PLAUSIBLE):
                self.smoother, self.rivals[best] = trial, rivals
                self.free.append(best)

    def try_delay(self, name: str) -> None:
        delayed = _with_delay(self.smoother, name, self.free)
        if delayed is not self.smoother:
            self.smoother = delayed
            delayed.settle(self.free)

    def drop_needless(self) -> None:
        """Take back the corrections that later ones have made needless."""
        while self.free:
            variances = np.diag(np.linalg.inv(self.smoother.normal_equations(self.free)[0]))
            needless = [
                name
                for name, variance in zip(self.free, variances, strict=True)
                if not _evidence(name, abs(getattr(self.smoother.corrections, name)), variance)
            ]
            if not needless:
                return
            self.free.remove(needless[0])
            self.smoother = self.smoother.fork(**{needless[0]: 0.0})
            self.smoother.settle(self.free)


def _evidence(name: str, size: float, variance: float) -> float:
    """The size of a correction in standard errors, or 0 if it is not evident."""
    score = size / math.sqrt(variance)
    return score if score > _STANDARD_ERRORS and size > _MATTERS[name] else 0.0


def facing(stretches: list[Stretch], corrections: Corrections) -> float:
    """Roughly how far the landmark sensor is turned from where its mount says."""
    richest = sorted(stretches, key=lambda stretch: -len(stretch.sightings))[:3]
    angles = np.pi / 4 * np.array([0, 1, -1, 2, -2, 3, -3, 4])
    misfits = np.array(
        [
            sum(
                guess_landmarks(each, corrections._replace(mount_theta=angle))[1]
                for each in richest
            )
            for angle in angles
        ]
    )
    # A parked robot suits every angle alike.
    return float(angles[misfits.argmin()]) if misfits.min() < 0.7 * misfits[0] else 0.0


def _with_delay(smoother: Smoother, name: str, free: Sequence[str]) -> Smoother:
    """The fit with the delay `name` that suits it best; `smoother` itself if none is evident.

    A search, because the slope at zero is that of the odometry's noise and tells little.
    """
    track = smoother.stretches[0].track
    step = max(_DELAY_STEP, track.period)
    # Odometry read between two samples is an average, and seems less noisy than it is.
    finest = max(track.period, step / 2) if name == "odometry_delay" else step / 4
    best, lowest = smoother, smoother.cost()
    # A robot that steers against its own drift gains a little from any shift of its odometry.
    worthwhile = max(30.0, 0.1 * len(track.ticks))
    tried = {0.0}
    while step >= 0.99 * finest:
        centre = getattr(best.corrections, name)
        for delay in (round(centre + step, 6), round(centre - step, 6)):
            if delay in tried or abs(delay) > _LONGEST_DELAY:
                continue
            tried.add(delay)
            trial = best.fork(**{name: delay})
            trial.refit(free)
            if (cost := trial.cost()) < lowest - worthwhile:
                best, lowest = trial, cost
                break
        else:
            if best is smoother and step < _DELAY_STEP * 0.75:
                break
            step /= 2
    return best
