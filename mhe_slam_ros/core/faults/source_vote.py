"""Independent sources outvote a source of fixes, or an anchor, that disagrees with them all.

This rests on the estimate and not on the sets. That is safe, since a reading that is left out can
only make a set larger.
"""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.verdicts import Verdict
from mhe_slam_ros.core.faults.vote import Tally
from mhe_slam_ros.core.faults.witnesses import Misfit, Source, Witnesses, implied_pose, source_of
from mhe_slam_ros.core.geometry import Array, Pose, aligning, compose
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.solve.locator import Prediction
from mhe_slam_ros.core.window.readings import Absolute, PoseFix, Reading, Sightings, Tick, Window

_SURPRISING = CONSTANTS.surprise_sigmas**2


@dataclass
class Dispute:
    since: float  # the stamp of its first tick
    support: float  # seconds for which the source had agreed, if it has jumped from there
    reading: Absolute  # the last that was outvoted, with its misfit and the base at its tick
    misfit: Misfit
    pose: Pose
    began_in_calm: bool  # errors that are all near their limits can also leave one source alone
    against: int = 0
    agreeing: int = 0  # in a row
    proofs: int = 0  # readings that no errors within the limits are likely to explain

    @property
    def is_settled(self) -> bool:
        """The source is set aside, and not only single readings."""
        return Tally(inf, self.against).is_doubted


class _Agreement(NamedTuple):
    since: float
    tick: Tick  # the last, with the prediction for it
    prediction: Prediction


class _Testimony(NamedTuple):
    """Of the other sources, on the prediction."""

    agreeing: int
    disagreeing: int
    absolute_values: int  # that the agreeing fixes and anchors have; three fix a pose

    @property
    def has_majority(self) -> bool:
        """With the odometry, against the source in dispute and those that side with it."""
        return Tally(1 + self.disagreeing, 1 + self.agreeing).is_outvoted

    @property
    def is_unanimous(self) -> bool:
        """With values to spare, so that the others check each other too."""
        return not self.disagreeing and self.absolute_values > 3

    @property
    def fixes_pose(self) -> bool:
        return self.has_majority and self.absolute_values >= 3


class SourceVote:
    def __init__(
        self,
        config: Config,
        landmark_map: LandmarkMap,
        counts: dict[str, int],
        vouches: Callable[[Reading], bool],
    ) -> None:
        """A reading that nothing `vouches` for can be outvoted, but is no witness."""
        self._counts, self._vouches = counts, vouches
        self._map, self._witnesses = landmark_map, Witnesses(config, landmark_map)
        ticks = round(CONSTANTS.witness_seconds * config.frequency)
        self._recent: deque[Window] = deque(maxlen=max(ticks, 2))
        self._hears_map = config.uses_map
        self._surprises: deque[tuple[Source, float]] = deque(maxlen=CONSTANTS.surprise_memory)
        self._agreed: dict[Source, _Agreement] = {}
        self.disputes: dict[Source, Dispute] = {}

    def restart(self) -> None:
        """An anchor that was moved is still wrong."""
        self._recent.clear()
        self._agreed.clear()
        self.disputes = {
            source: dispute
            for source, dispute in self.disputes.items()
            if isinstance(source, int) and dispute.is_settled
        }

    def judge(
        self, window: Window, surprises: list[tuple[Tick, Absolute, float]], last: Prediction | None
    ) -> dict[int, Verdict]:
        """By serial number. With no prediction, only what was settled before is outvoted."""
        self._recent.append(window if self._hears_map else window._replace(arrived=()))
        verdicts = {}
        for tick, reading, squared in surprises:
            source = source_of(reading)
            dispute = self.disputes.get(source)
            if last is None:
                is_aside = dispute is not None and dispute.is_settled and isinstance(source, int)
                verdict = Verdict.OUTVOTED if is_aside else Verdict.FITS
            elif squared > _SURPRISING:
                verdict = self._disagrees(source, tick, reading, last)
            elif dispute is not None:
                verdict = self._agrees_again(source, dispute, tick, reading, last)
            else:
                verdict = Verdict.FITS
                since = self._agreed.get(source, (tick.stamp,))[0]
                self._agreed[source] = _Agreement(since, tick, last)
            verdicts[reading.serial] = verdict
            if last is not None and verdict <= Verdict.SURPRISING:
                self._surprises.append((source, min(squared, _SURPRISING)))
            self._counts["outvoted"] += verdict is Verdict.OUTVOTED
        return verdicts

    def _disagrees(
        self, source: Source, tick: Tick, reading: Absolute, last: Prediction
    ) -> Verdict:
        (misfit,) = self._witnesses.misfits(reading, last.at(tick), _covariance(last, tick))
        # Where errors are often near their limits, the prediction is far worse than its sigma.
        others = [
            squared
            for whose, squared in self._surprises
            if whose != source or type(whose) is not int
        ]
        is_calm = sum(others) + _SURPRISING < CONSTANTS.calm * len(others)
        is_gross = misfit.times_limit > (1 if is_calm else CONSTANTS.near_miss)
        dispute = self.disputes.get(source)
        if dispute is None or (not dispute.is_settled and self._is_stale(dispute, tick)):
            if not is_gross:
                return Verdict.SURPRISING
            support = self._support(source, tick, reading)
            is_calm &= 2 * len(others) >= CONSTANTS.surprise_memory and self._are_fixes_calm()
            dispute = Dispute(tick.stamp, support, reading, misfit, last.at(tick), is_calm)
            self.disputes[source] = dispute
        testimony = self._testimony(reading, tick, dispute.since, last)

        # Landmarks owe their places to the source itself, so they count for as long as it agreed.
        has_jumped = tick.stamp - dispute.since < dispute.support
        is_contradicted = testimony.disagreeing > testimony.agreeing
        stays_aside = dispute.against > 0 and has_jumped and not is_contradicted
        if isinstance(source, int):
            stays_aside = dispute.is_settled
        if not (stays_aside or testimony.fixes_pose or (has_jumped and testimony.has_majority)):
            is_awaited = (
                has_jumped and not any(testimony) and self._are_witnesses_due(dispute, tick)
            )
            if not is_awaited and isinstance(reading, PoseFix):
                del self.disputes[source]
                self._agreed.pop(source, None)
            return Verdict.HELD if is_awaited else Verdict.SURPRISING

        dispute.against, dispute.agreeing = dispute.against + is_gross, 0
        if is_gross and testimony.has_majority:
            dispute.reading, dispute.misfit, dispute.pose = reading, misfit, last.at(tick)
            dispute.proofs += dispute.began_in_calm and testimony.is_unanimous
        return Verdict.OUTVOTED

    def _are_fixes_calm(self) -> bool:
        """Each source by itself: among many sightings, one that pulls the pose aside is lost."""
        excess: defaultdict[Source, float] = defaultdict(float)
        for source, squared in self._surprises:
            if not isinstance(source, int):
                excess[source] += squared - CONSTANTS.calm
        return all(each < _SURPRISING for each in excess.values())

    def _agrees_again(
        self, source: Source, dispute: Dispute, tick: Tick, reading: Absolute, last: Prediction
    ) -> Verdict:
        """Where the pose has grown vague, a reading that is still off fits it too."""
        if isinstance(reading, PoseFix):
            if self._is_still_off(dispute, tick, reading, last):
                return Verdict.OUTVOTED
        elif dispute.is_settled:
            dispute.agreeing += self._testimony(reading, tick, -inf, last).fixes_pose
            if dispute.agreeing < CONSTANTS.vote_memory:
                return Verdict.OUTVOTED
        del self.disputes[source]
        return Verdict.FITS

    def _is_still_off(self, dispute: Dispute, tick: Tick, fix: PoseFix, last: Prediction) -> bool:
        """Whether it is nearer to where it jumped than to the prediction, and that still tells."""
        assert isinstance(dispute.reading, PoseFix)
        if not dispute.against or tick.stamp - dispute.since >= dispute.support:
            return False
        jump = np.subtract(implied_pose(dispute.reading, dispute.pose), dispute.pose)
        offset = np.subtract(implied_pose(fix, last.at(tick)), last.at(tick))
        noise = np.array([fix.var_xy, fix.var_xy, fix.var_theta])
        weighted = jump / (_covariance(last, tick).diagonal() + noise)
        return bool(weighted @ jump > 1 and 2 * weighted @ offset > weighted @ jump)

    def _support(self, source: Source, tick: Tick, reading: Absolute) -> float:
        """For how long it had agreed, if it has jumped from there by the odometry alone.

        Otherwise it may be the estimate that some other source has led away.
        """
        since, then, prediction = self._agreed.get(source) or (0.0, None, None)
        if then is None or prediction is None or tick.stamp - then.stamp > CONSTANTS.jump_seconds:
            return 0.0
        covariance = _covariance(prediction, tick, max(tick.number - then.number, 1))
        (misfit,) = self._witnesses.misfits(reading, prediction.at(tick), covariance)
        return (then.stamp - since) * misfit.is_surprising

    def _is_stale(self, dispute: Dispute, tick: Tick) -> bool:
        return isinstance(dispute.misfit.source, int) and (
            tick.stamp - dispute.reading.stamp > CONSTANTS.jump_seconds
        )

    def _are_witnesses_due(self, dispute: Dispute, tick: Tick) -> bool:
        """Whether landmarks were in view just now, so that the next view can settle it."""
        is_fresh = tick.stamp - dispute.since < CONSTANTS.witness_seconds / 2
        return is_fresh and any(
            self._map.are_mapped(each.slots).any() for w in self._recent for each in w.sightings
        )

    def _testimony(self, suspect: Absolute, at: Tick, since: float, last: Prediction) -> _Testimony:
        """Each source speaks once, by its newest reading. One from before the dispute cannot."""
        rival = None
        if isinstance(suspect, PoseFix):
            rival = aligning(implied_pose(suspect, last.at(at)), at.reckoning.pose)
        heard: set[Source] = {source_of(suspect)}
        heard |= {source for source, dispute in self.disputes.items() if dispute.is_settled}
        agreeing = disagreeing = values = 0
        for tick, reading in self._newest_first(since):
            slots = reading.slots if isinstance(reading, Sightings) else [source_of(reading)]
            if heard.issuperset(slots) or agreeing + disagreeing >= CONSTANTS.cuts_per_tick:
                continue
            covariance = _covariance(last, tick)
            misfits = others = self._witnesses.misfits(reading, last.at(tick), covariance)
            if rival is not None:
                others = self._witnesses.misfits(
                    reading, compose(rival, tick.reckoning.pose), covariance
                )
            for misfit, other in zip(misfits, others, strict=True):
                if misfit.source in heard:
                    continue
                # One that would fit the fix's pose too has nothing to say.
                is_for = not misfit.is_surprising and (rival is None or other.is_surprising)
                agreeing, disagreeing = agreeing + is_for, disagreeing + misfit.is_surprising
                values += is_for * _absolute_values(reading)
            heard.update(slots)
        return _Testimony(agreeing, disagreeing, values)

    def _newest_first(self, since: float) -> list[tuple[Tick, Reading]]:
        ticks = self._recent[-1].ticks
        since = max(since, ticks[-1].stamp - CONSTANTS.witness_seconds)
        found: list[tuple[Tick, Reading]] = [
            (tick, reading) for tick in ticks for reading in tick.absolutes
        ]
        for window in self._recent:
            found += [
                (ticks[each.tick - ticks[0].number], each)
                for each in window.sightings
                if each.tick >= ticks[0].number
            ]
        found = [
            (tick, each) for tick, each in found if tick.stamp >= since and self._vouches(each)
        ]
        return sorted(found, key=lambda pair: -pair[1].stamp)


def _covariance(last: Prediction, tick: Tick, steps: int = 1) -> Array:
    var_xy, var_theta = tick.step[5:]
    return last.covariance + steps * np.diag([var_xy, var_xy, var_theta])


def _absolute_values(reading: Reading) -> int:
    if isinstance(reading, PoseFix):
        return 3 if reading.position else 1  # successive positions give the heading too
    return 0 if isinstance(reading, Sightings) else len(reading.sensor.model.columns)
