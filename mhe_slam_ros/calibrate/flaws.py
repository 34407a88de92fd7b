"""What a recording shows that the estimator's model lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.advice import CAUSES
from mhe_slam_ros.calibrate.constants import CLEARLY_MORE, DELAY_STEP, FLAW_SIZES, HELD_OUT_GAIN
from mhe_slam_ros.calibrate.corrections import ODOMETRY_SCALES, RANGE_LINE
from mhe_slam_ros.calibrate.smoother import Smoother

_UNCONFIRMED = "what one half of the recording shows does not help in the other"


class Search:
    """Frees one correction after another, the most evident first, for as long as one is evident.

    All at once would not do: on a steady course several explain the same thing.
    """

    def __init__(self, smoother: Smoother) -> None:
        self.best = smoother
        self.doubts: dict[str, str] = {}  # why a flaw that was found should not be corrected
        self._alike: dict[str, list[str]] = {}  # what would explain the same as well

    def restart(self, smoother: Smoother) -> None:
        """On another problem. A sensor that the first guess has turned round stays free to turn."""
        self.best = smoother.fork(["mount_theta"] if smoother.state.corrections.mount_theta else [])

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
                scores[name] = _evidence(name, size, covariance[-1, -1], free)
            if not any(scores.values()):
                return
            least = constants.AS_EVIDENT * max(scores.values())
            chosen, *alike = [name for name in others if scores[name] > least]
            # An offset alone would swell or shrink the map, to make up for the smallest scale.
            added = RANGE_LINE if chosen == "range_offset" else (chosen,)
            others = [name for name in others if name not in added]
            trial = self.best.fork(list(dict.fromkeys([*free, *added]))).settle()
            values = trial.state.corrections._asdict()
            if all(abs(values[name]) < FLAW_SIZES[name][1] for name in trial.free):
                self.best = trial
                self._alike[chosen] = [name for name in alike if name not in added]

    def try_with_delay(self, candidates: Sequence[str], delay: str) -> None:
        """On a straight, a late sensor looks like one that is mounted further back."""
        self.try_corrections(candidates)
        if self.try_delay(delay):
            self.drop_needless()
            self.try_corrections(candidates)

    def try_delay(self, name: str) -> bool:
        """Until odometry's sigmas stay: swollen by a delay, they hide what is left of it."""
        for _ in range(constants.DELAY_ROUNDS):
            before = self.best.sigmas
            self.doubts.pop(name, None)
            if not self._search_delay(name):
                return False
            drifts = [each for each in before if each.startswith("odometry.")]
            # With the sightings, each trial is dear, so a confirmed delay needs more cause.
            is_dear = name == "sighting_delay" and name not in self.doubts
            most = constants.SWOLLEN if is_dear else CLEARLY_MORE
            if all(before[each] < most * self.best.sigmas[each] for each in drifts):
                break
        return True

    def _search_delay(self, name: str) -> bool:
        """A search, because the derivative at zero is that of odometry's noise and tells little."""
        start, odometry = self.best, self.best.problem.samples.odometry
        # These cannot stand in for a delay, and each would double the cost of a trial.
        free = [each for each in start.free if each not in RANGE_LINE]
        step = max(DELAY_STEP, odometry.period)
        # Odometry read between two samples is an average, and seems less noisy than it is.
        finest = max(odometry.period, step / 2) if name == "odometry_delay" else step / 4
        worthwhile = constants.DELAY_GAIN_PER_TICK * len(odometry.ticks)
        worthwhile = max(worthwhile, constants.LEAST_DELAY_GAIN)
        tried = {getattr(start.state.corrections, name): start.costs()}
        if 0.0 not in tried:
            tried[0.0] = start.fork(free, **{name: 0.0}).refit(2).costs()
        while step >= 0.99 * finest:
            centre = getattr(self.best.state.corrections, name)
            for delay in (round(centre + step, 6), round(centre - step, 6)):
                if (
                    delay in tried
                    or abs(delay) > constants.LONGEST_DELAY + constants.COARSE_DELAY_STEP
                ):
                    continue
                trial = self.best.fork(free, **{name: delay}).refit(2)
                tried[delay] = trial.costs()
                # Once a delay is evident, small gains suffice to find its size.
                needed = HELD_OUT_GAIN if centre else worthwhile
                if tried[delay].sum() < tried[centre].sum() - needed:
                    self.best = trial
                    break
            else:
                if not centre and step < DELAY_STEP * 0.75:
                    break
                step /= 2
        self.best = self.best.fork(start.free)
        if not getattr(self.best.state.corrections, name):
            return False
        gains = tried[0.0] - np.array(list(tried.values()))
        if gains[gains.argmax(axis=0), [1, 0]].min() < HELD_OUT_GAIN:
            self.doubts[name] = _UNCONFIRMED
        self.best.settle()
        return True

    def conclude(self) -> None:
        """Doubt each correction that another could replace, or that fails on held-out data."""
        self._drop_false_distance_scale()
        self.drop_needless()
        self._drop_unconfirmed_offset()
        free = self.best.free
        fit = self.best.fit(free) if free else None
        for name in free:
            alike = (other for other in self._alike.get(name, ()) if other not in free)
            if causes := sorted({CAUSES[other] for other in alike if self._replaces(other, name)}):
                self.doubts[name] = (
                    f"on this course {' or '.join(causes)} would look the same: "
                    "record one with straights and turns both ways"
                )
            elif fit and fit.held_out_gain(name) < HELD_OUT_GAIN:
                self.doubts[name] = _UNCONFIRMED
            elif name in ODOMETRY_SCALES and not self._lasts(name):
                self.doubts[name] = "the drift over several seconds does not bear it out"
        for name, partner in (RANGE_LINE, RANGE_LINE[::-1]):
            if name in self.doubts and partner in free:
                self.doubts.setdefault(partner, self.doubts[name])

    def _drop_false_distance_scale(self) -> None:
        """It would shrink or swell the path, and the ranges' corrections would follow that."""
        name, free = "distance_scale", self.best.free
        if name in free and "range_scale" in free and not self._lasts(name):
            others = [each for each in free if each != name]
            self.best = self.best.fork(others, distance_scale=0.0).settle()

    def _drop_unconfirmed_offset(self) -> None:
        """If the scale of the ranges holds without it."""
        free = self.best.free
        if {*RANGE_LINE} - {*free} or self.best.fit(free).held_out_gain(
            "range_offset"
        ) >= HELD_OUT_GAIN:
            return
        free = [name for name in free if name != "range_offset"]
        alone = self.best.fork(free, range_offset=0.0).settle()
        if alone.fit(free).held_out_gain("range_scale") >= HELD_OUT_GAIN:
            self.best = alone

    def _replaces(self, other: str, name: str) -> bool:
        """Whether `name` would no longer be evident if `other` were free too."""
        free = [*self.best.free, other]
        fit, index = self.best.fit(free), free.index(name)
        covariances = np.linalg.inv(fit.information)[index]
        size = abs(getattr(self.best.state.corrections, name) - covariances @ fit.gradient)
        return not _evidence(name, size, covariances[index], self.best.free)

    def _lasts(self, name: str) -> bool:
        """Whether a scale of the odometry shows as drift in the fit without it.

        From tick to tick, jitter and slow acceleration pass for a scale, and they do not add up.
        """
        corrections = self.best.state.corrections.nonzero()
        without = self.best.with_only(corrections.keys() - {name})
        drifts = without.drifts(ODOMETRY_SCALES[name])
        mended = drifts - without.drifts(ODOMETRY_SCALES[name], **{name: corrections[name]})
        return bool(drifts @ mended > constants.LASTING_SHARE * (mended @ mended))

    def drop_needless(self) -> None:
        """Take back the corrections that later ones have made needless."""
        while free := self.best.free:
            variances = np.diag(np.linalg.inv(self.best.fit(free).information))
            values = self.best.state.corrections._asdict()
            needless = [
                name
                for name, variance in zip(free, variances, strict=True)
                if not _evidence(name, abs(values[name]), variance, free)
            ]
            if not needless:
                return
            kept = [name for name in free if name != needless[0]]
            self.best = self.best.fork(kept, **{needless[0]: 0.0}).settle()


def _evidence(name: str, size: float, variance: float, free: Sequence[str]) -> float:
    """The size of a correction in standard errors, or 0 if it is not evident."""
    score = size / math.sqrt(variance)
    matters = size > FLAW_SIZES[name][0] or (name == "range_scale" and "range_offset" in free)
    return score if matters and score > constants.STANDARD_ERRORS else 0.0
