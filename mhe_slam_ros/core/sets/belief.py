"""What is known of the pose at one tick, and how each reading changes that.

A fix or an anchor sighting that misses the set is wrong, or else the odometry was. Until the next
ones tell which, an alternative set starts from that reading, and the bound covers both.
"""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.vote import Tally
from mhe_slam_ros.core.geometry import Array, Mask
from mhe_slam_ros.core.models.drift import Drift
from mhe_slam_ros.core.sets.absolute_cuts import AbsoluteCuts
from mhe_slam_ros.core.sets.contractor import Contractor
from mhe_slam_ros.core.sets.disc_set import EVERYWHERE, DiscSet
from mhe_slam_ros.core.sets.sliced_set import PoseSet, joined
from mhe_slam_ros.core.window.readings import Absolute, AnchorSighting, PoseFix, Tick

_FADE = 1 - 1 / CONSTANTS.near_miss_memory


class Doubt(NamedTuple):
    alternative: PoseSet
    since: float
    misses: int  # in a row
    agreeing: int  # the last of them, which made the alternative
    is_followed: bool = False  # by the estimate


class MapEvidence(NamedTuple):
    """Sightings of landmarks that have enclosures, as they bear on one tick."""

    constraints: Array  # rows of `CONSTRAINT`
    fits_estimate: Mask  # the others are likely to be wrong, and only warn of a lost robot
    landmarks: int  # different ones among those that fit


class Belief(NamedTuple):
    poses: PoseSet = EVERYWHERE
    doubt: Doubt | None = None
    is_wary: bool = False  # the last reading was surprising
    near_misses: float = 0.0  # they fade with each hit
    trusted_from: int = 0  # the tick at which the estimate last changed sides
    lost_at: int = -1  # the tick at which the map last contradicted the set
    lost_until: float = -inf  # a stamp; the conflict ends sooner if the set is found again
    steady: PoseSet = EVERYWHERE  # holds the steady path of `Drift`, which remembers for longer

    @property
    def in_conflict(self) -> bool:
        persists = (
            self.doubt is not None and Tally(CONSTANTS.pose_support, self.doubt.misses).is_doubted
        )
        is_too_tight = self.near_misses > CONSTANTS.near_misses_to_conflict - 0.5
        return persists or is_too_tight or self.lost_until > -inf

    def enclosure(self) -> PoseSet:
        if self.in_conflict:
            return EVERYWHERE
        return self.poses if self.doubt is None else joined(self.poses, self.doubt.alternative)


class BeliefUpdate:
    def __init__(self, config: Config) -> None:
        self._contractor = Contractor(config)
        cuts = AbsoluteCuts(config, self._contractor)
        self._cut, self._cut_by_anchors = cuts.cut, cuts.cut_by_anchors
        self._patience = config.pose.patience
        self._outliers = config.landmarks.outliers
        self._jitter = Drift(config).jitter

    def by_odometry(self, belief: Belief, tick: Tick) -> Belief:
        poses, doubt, is_wary, near_misses, trusted_from, lost_at, lost_until, _ = belief
        if doubt is not None:
            doubt = doubt._replace(alternative=self._contractor.moved(doubt.alternative, tick.step))
        poses, steady = self._contractor.moved(poses, tick.step), self._steady(belief, tick)
        if steady is not EVERYWHERE:
            poses = self._contractor.near(poses, steady, *self._jitter) or poses
        lost_until = lost_until if tick.stamp < lost_until else -inf
        return Belief(poses, doubt, is_wary, near_misses, trusted_from, lost_at, lost_until, steady)

    def _steady(self, before: Belief, tick: Tick) -> PoseSet:
        """The steady path takes on what was learnt in the tick before, and moves on."""
        poses, steady = before.poses, before.steady
        if tick.steady_step is None or before.doubt is not None or poses.disc().radius == inf:
            return EVERYWHERE
        steady = steady.disc() if isinstance(poses, DiscSet) else self._contractor.sliced(steady)
        narrowed = self._contractor.near(steady, poses, *self._jitter)
        return self._contractor.moved(narrowed, tick.steady_step) if narrowed else EVERYWHERE

    def by_absolute(
        self, belief: Belief, reading: Absolute, is_surprising: bool, tick: int
    ) -> tuple[Belief, bool]:
        """The belief after `reading`, and whether the estimate may use it."""
        poses, doubt, is_wary, near_misses, trusted_from, lost_at, _, steady = belief
        left = self._cut(poses, reading)
        if left is None:
            return self._missed(belief, reading, tick)
        near_misses *= _FADE
        if doubt is None:
            if is_surprising:
                left = self._after_surprise(poses, left, reading, is_wary)
                steady = EVERYWHERE if self._alone(reading) else steady
            since = (trusted_from, lost_at, -inf)
            return Belief(left, None, is_surprising, near_misses, *since, steady), True

        alternative = self._cut(doubt.alternative, reading)
        if alternative is not None and reading.position is None:
            # A heading cannot settle where the robot is.
            return belief._replace(poses=left, doubt=doubt._replace(alternative=alternative)), True
        if alternative is None:
            trusted_from = tick if doubt.is_followed else trusted_from
        elif Tally(CONSTANTS.pose_support, doubt.misses).is_doubted:
            # The set has only grown until it reaches the alternative, which proves nothing.
            return self._missed(belief, reading, tick)
        else:
            left = joined(left, alternative)
        return Belief(
            self._alone(reading) or left, None, False, near_misses, trusted_from, lost_at
        ), True

    def by_anchors(self, belief: Belief, readings: list[AnchorSighting]) -> Belief | None:
        """The same in one cut, for sightings that surprise nobody; None if they need more care."""
        if belief.doubt or (left := self._cut_by_anchors(belief.poses, readings)) is None:
            return None
        near_misses = belief.near_misses * _FADE ** len(readings)
        return belief._replace(poses=left, is_wary=False, near_misses=near_misses, lost_until=-inf)

    def allows(self, belief: Belief, reading: Absolute) -> bool:
        return self._cut(belief.poses, reading) is not None

    def by_map(self, belief: Belief, evidence: MapEvidence, tick: Tick) -> Belief:
        """Landmarks cut the set only by what all but `landmarks.outliers` of them agree on."""
        poses, doubt, (constraints, fits, _) = belief.poses, belief.doubt, evidence
        narrowed, fitting = self._contractor.narrowed, np.count_nonzero(fits)
        if not fitting:
            misses = sum(narrowed(poses, row[None]) is None for row in constraints)
            is_lost = misses > max(self._outliers, 1)
            return self._lost(belief, tick) if is_lost and doubt is None else belief
        if fitting <= self._outliers:
            return belief
        constraints = constraints if fitting == len(fits) else constraints[fits]
        left = narrowed(poses, constraints, is_lenient=True)
        if left is None:
            return self._lost(belief, tick) if doubt is None else belief
        if doubt is not None and not doubt.is_followed:
            # The odometry and enough landmarks outvote a source that has jumped.
            is_outvoted = Tally(CONSTANTS.pose_support, evidence.landmarks).is_outvoted
            if is_outvoted and not narrowed(doubt.alternative, constraints, is_lenient=True):
                doubt = None
        near_misses = belief.near_misses * _FADE
        return belief._replace(poses=left, doubt=doubt, near_misses=near_misses, lost_until=-inf)

    def _lost(self, belief: Belief, tick: Tick) -> Belief:
        until = tick.stamp + CONSTANTS.patiences_to_adopt * self._patience
        near_misses = self._one_more(belief.near_misses)
        return Belief(EVERYWHERE, None, False, near_misses, belief.trusted_from, tick.number, until)

    def _one_more(self, near_misses: float) -> float:
        return min(near_misses + 1, 2 * CONSTANTS.near_misses_to_conflict - 1)

    def _after_surprise(
        self, poses: PoseSet, left: PoseSet, reading: Absolute, is_second: bool
    ) -> PoseSet:
        """The reading or the odometry may be a little wrong, and cutting less is always safe.

        A second surprise in a row is believed.
        """
        alone = self._alone(reading)
        if is_second:
            return alone or left
        return joined(poses, alone) if alone else poses

    def _alone(self, reading: Absolute) -> PoseSet | None:
        """What a full fix allows by itself, which owes nothing to the odometry before it."""
        if type(reading) is PoseFix and reading.position and reading.heading is not None:
            return self._cut(EVERYWHERE, reading)
        return None

    def _missed(self, belief: Belief, reading: Absolute, tick: int) -> tuple[Belief, bool]:
        poses, doubt, _, near_misses, trusted_from, lost_at, _, _ = belief
        alternative = None if doubt is None else self._cut(doubt.alternative, reading)
        if doubt is None:
            if self._cut(poses, reading, CONSTANTS.near_miss) is not None:
                near_misses = self._one_more(near_misses)
            doubt = Doubt(EVERYWHERE, reading.stamp, 0, 0)
        agreeing = 1 if alternative is None else doubt.agreeing + 1
        alternative = alternative or self._cut(EVERYWHERE, reading) or EVERYWHERE
        misses, lasted = doubt.misses + 1, reading.stamp - doubt.since

        is_followed = doubt.is_followed or (
            Tally(CONSTANTS.pose_support, misses).is_outvoted and lasted >= self._patience
        )
        if is_followed and not doubt.is_followed:
            trusted_from = tick
        is_adopted = doubt.is_followed and lasted >= CONSTANTS.patiences_to_adopt * self._patience
        if is_adopted and Tally(CONSTANTS.pose_support, agreeing).is_outvoted:
            return Belief(alternative, None, False, near_misses, trusted_from, lost_at), True
        doubt = Doubt(alternative, doubt.since, misses, agreeing, is_followed)
        return Belief(poses, doubt, False, near_misses, trusted_from, lost_at), is_followed
