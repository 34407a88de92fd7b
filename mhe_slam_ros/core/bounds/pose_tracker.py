"""The pose's enclosure, tick by tick: moved by odometry, cut by fixes and anchors.

A measurement that misses the set is wrong, or else the odometry was. Until the next ones tell
which, a rival set starts from that measurement, and the bound covers both.
"""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

from mhe_slam_ros.core.bounds.disc_set import EVERYWHERE
from mhe_slam_ros.core.bounds.pose_cuts import PoseCuts, PoseSet, as_disc, joined
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.geometry import compose
from mhe_slam_ros.core.measurements import Pose
from mhe_slam_ros.core.window import Absolute, Node, PoseFix, Window

_MISSES_TO_CONFLICT = 2
_MISSES_TO_BELIEVE = 3
_PATIENCES_TO_ADOPT = 3.0  # the pose follows a rival sooner than the bound trusts it
_NEAR = 3.0  # a near miss would have hit, were the limit this much wider
_STRIKES_TO_CONFLICT = 2.5  # near misses, which fade with each hit
_STRIKE_FADE = 0.98
_MAX_CUTS = 12  # in a tick; further anchor sightings cost time and cut little


class Guess(NamedTuple):
    """The last estimate, in a form that applies to any node."""

    map_T_track: Pose
    var_xy: float
    var_theta: float


class Doubt(NamedTuple):
    rival: PoseSet
    since: float
    misses: int  # in a row
    agreeing: int  # the last of them, which made the rival
    is_followed: bool = False


class Belief(NamedTuple):
    """What is known of the pose at one tick."""

    poses: PoseSet = EVERYWHERE
    doubt: Doubt | None = None
    is_wary: bool = False  # the last measurement was surprising
    strikes: float = 0.0
    trusted_from: int = 0  # the node at which the estimate last changed sides

    @property
    def in_conflict(self) -> bool:
        persists = self.doubt is not None and self.doubt.misses >= _MISSES_TO_CONFLICT
        return persists or self.strikes > _STRIKES_TO_CONFLICT

    def enclosure(self) -> PoseSet:
        if self.in_conflict:
            return EVERYWHERE
        return self.poses if self.doubt is None else joined(self.poses, self.doubt.rival)


class PoseTracker:
    def __init__(self, config: Config, counts: dict[str, int]) -> None:
        self._cuts = PoseCuts(config)
        self._patience = config.pose.patience
        self._counts = counts
        # One for each node, and one before, so that late data can be replayed.
        self._beliefs = deque([Belief()], maxlen=config.horizon + 2)
        self.belief = Belief()
        self.enclosure: PoseSet = EVERYWHERE

    def update(self, window: Window, guess: Guess | None) -> Window:
        """Mark each node's pose set and each measurement's verdict."""
        beliefs, before = self._beliefs, self.belief
        revised = window.nodes[window.changed :]
        for _ in range(len(revised) - 1):
            beliefs.pop()
        belief = beliefs[-1]
        for node in revised:
            belief = self._advance(belief, node, guess)
            beliefs.append(belief)
            self.enclosure = belief.enclosure()
            node.pose_set, node.doubted = as_disc(self.enclosure), belief.doubt is not None
        self.belief = belief
        if belief.in_conflict and not before.in_conflict:
            self._counts["pose_conflicts"] += 1
        if belief.trusted_from <= window.nodes[0].index:
            return window
        # What came before the change of sides belongs to another place.
        for node in window.nodes[: belief.trusted_from - window.nodes[0].index]:
            for measured in node.absolutes:
                measured.accepted = False
        return window._replace(changed=0) if belief.trusted_from != before.trusted_from else window

    def _advance(self, belief: Belief, node: Node, guess: Guess | None) -> Belief:
        doubt = belief.doubt
        if doubt is not None:
            doubt = doubt._replace(rival=doubt.rival.moved(node.step))
        belief = Belief(belief.poses.moved(node.step), doubt, *belief[2:])
        for place, measured in enumerate(node.absolutes):
            if measured.surprising is None:
                measured.surprising = guess is not None and self._cuts.is_surprising(
                    measured,
                    compose(guess.map_T_track, node.odometry.pose),
                    guess.var_xy + node.step.var_xy,
                    guess.var_theta + node.step.var_theta,
                )
            is_spare = place >= _MAX_CUTS and type(measured) is not PoseFix
            accepted = True
            if not is_spare or measured.surprising or belief.doubt is not None:
                belief, accepted = self._absorb(belief, measured, node)
            measured.accepted = accepted
            if measured.counted_as_rejected == accepted:
                measured.counted_as_rejected = not accepted
                kind = "rejected_fixes" if type(measured) is PoseFix else "rejected_observations"
                self._counts[kind] += -1 if accepted else 1
        return belief

    def _absorb(self, belief: Belief, measured: Absolute, node: Node) -> tuple[Belief, bool]:
        """The belief after `measured`, and whether the estimate may use it."""
        poses, doubt, is_wary, strikes, trusted_from = belief
        left = self._cuts.cut(poses, measured)
        if left is None:
            return self._missed(belief, measured, node)
        strikes *= _STRIKE_FADE
        if doubt is None:
            if measured.surprising:
                left = self._after_surprise(poses, left, measured, is_wary)
            return Belief(left, None, bool(measured.surprising), strikes, trusted_from), True

        rival = self._cuts.cut(doubt.rival, measured)
        if rival is not None and measured.position is None:
            # A heading cannot settle where the robot is.
            return belief._replace(poses=left, doubt=doubt._replace(rival=rival)), True
        if rival is None:
            trusted_from = node.index if doubt.is_followed else trusted_from
        elif doubt.misses >= _MISSES_TO_CONFLICT:
            # The set has only grown until it reaches the rival, which proves nothing.
            return self._missed(belief, measured, node)
        else:
            left = joined(left, rival)
        return Belief(self._alone(measured) or left, None, False, strikes, trusted_from), True

    def _after_surprise(
        self, poses: PoseSet, left: PoseSet, measured: Absolute, is_second: bool
    ) -> PoseSet:
        """The measurement or the odometry may be a little wrong, and cutting less is always safe.

        A second surprise in a row is believed.
        """
        alone = self._alone(measured)
        if is_second:
            return alone or left
        return joined(poses, alone) if alone else poses

    def _alone(self, measured: Absolute) -> PoseSet | None:
        """What a full fix allows by itself, which owes nothing to the odometry before it."""
        if type(measured) is PoseFix and measured.position and measured.heading is not None:
            return self._cuts.cut(EVERYWHERE, measured)
        return None

    def _missed(self, belief: Belief, measured: Absolute, node: Node) -> tuple[Belief, bool]:
        poses, doubt, _, strikes, trusted_from = belief
        rival = None if doubt is None else self._cuts.cut(doubt.rival, measured)
        if doubt is None:
            is_near = self._cuts.cut(poses, measured, _NEAR) is not None
            strikes = min(strikes + is_near, 2 * _STRIKES_TO_CONFLICT)
            doubt = Doubt(EVERYWHERE, measured.stamp, 0, 0)
        agreeing = 1 if rival is None else doubt.agreeing + 1
        rival = rival or self._cuts.cut(EVERYWHERE, measured) or EVERYWHERE
        misses, lasted = doubt.misses + 1, measured.stamp - doubt.since

        is_followed = doubt.is_followed or (
            misses >= _MISSES_TO_BELIEVE and lasted >= self._patience
        )
        if is_followed and not doubt.is_followed:
            trusted_from = node.index
        is_proven = agreeing >= _MISSES_TO_BELIEVE
        if doubt.is_followed and is_proven and lasted >= _PATIENCES_TO_ADOPT * self._patience:
            return Belief(rival, None, False, strikes, trusted_from), True
        doubt = Doubt(rival, doubt.since, misses, agreeing, is_followed)
        return Belief(poses, doubt, False, strikes, trusted_from), is_followed
