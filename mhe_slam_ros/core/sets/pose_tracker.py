"""The pose set of each tick in the window. Late data replays it from the tick that it changes."""

from __future__ import annotations

from collections import deque
from math import inf

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.verdicts import Verdict
from mhe_slam_ros.core.sets.belief import Belief, BeliefUpdate, MapEvidence
from mhe_slam_ros.core.sets.disc_set import EVERYWHERE, DiscSet
from mhe_slam_ros.core.sets.sliced_set import PoseSet
from mhe_slam_ros.core.window.readings import Absolute, AnchorSighting, PoseFix, Tick, Window

_KEPT_OUT = (Verdict.HELD, Verdict.OUTVOTED)


class PoseTracker:
    def __init__(
        self, config: Config, update: BeliefUpdate, counts: dict[str, int], start: DiscSet
    ) -> None:
        self._update = update
        self._counts = counts
        # One for each tick, and one before.
        self._beliefs = deque([Belief(start)], maxlen=config.horizon + 2)
        self._given: list[Tick] = []
        self._screened: list[Tick] = []
        self._evidence: dict[int, list[MapEvidence]] = {}  # by tick
        self._rejected: frozenset[int] = frozenset()
        self._unreported = inf  # the first tick that has changed since the last `screen`
        self.verdicts: dict[int, Verdict] = {}  # by serial number
        self.belief = self._beliefs[0]
        self.enclosure: PoseSet = start

    def screen(self, window: Window, verdicts: dict[int, Verdict]) -> Window:
        """The window with its pose sets, and without the absolutes that missed them."""
        if window.departed is not None:
            for reading in window.departed.absolutes:
                del self.verdicts[reading.serial]
                if reading.serial in self._rejected:
                    self._rejected -= {reading.serial}
            self._evidence.pop(window.departed.number, None)
        departed = window.departed and self._screened.pop(0)
        self.verdicts |= verdicts
        self._given, trusted_from, first = (
            window.ticks,
            self.belief.trusted_from,
            window.ticks[0].number,
        )
        self._replay(window.changed)

        changed = max(min(window.changed, self._unreported - first), 0)
        self._unreported = inf
        ticks = self._screened.copy()
        # What came before the estimate changed sides belongs to another place.
        for place in range(self.belief.trusted_from - first):
            ticks[place] = self._screened[place] = ticks[place]._replace(absolutes=())
        changed = changed if self.belief.trusted_from == trusted_from else 0
        return Window(ticks, int(changed), departed, window.arrived, window.revised, self._rejected)

    def narrow(self, window: Window, evidence: dict[int, MapEvidence]) -> Window:
        """The window with its pose sets cut by the map. `evidence` is by tick."""
        if not evidence:
            return window
        for number, each in evidence.items():
            self._evidence.setdefault(number, []).append(each)
        first, newest = min(evidence), self._screened[-1]
        if first == newest.number:
            belief = self._update.by_map(self._beliefs.pop(), evidence[first], newest)
            self._append(belief, self._screened.pop())
        else:
            self._replay(first - self._given[0].number)
            self._unreported = first
        return window._replace(ticks=self._screened.copy())

    def forget(self, tick: int, unfounded: bool) -> None:
        """The sets before `tick` were in another frame, or rested on readings that were wrong."""
        self._evidence.clear()
        for serial, verdict in self.verdicts.items():
            self.verdicts[serial] = max(verdict, Verdict.UNVOUCHED) if unfounded else verdict
        self.belief = Belief(trusted_from=self.belief.trusted_from, lost_at=tick - 1)
        self.enclosure = EVERYWHERE
        for place in range(len(self._beliefs)):
            self._beliefs[place] = self.belief
        self._screened = [tick._replace(pose_set=EVERYWHERE) for tick in self._screened]

    def poses_at(self, number: int) -> PoseSet:
        """The set of a tick in the window, unless the map has contradicted it since."""
        if number <= self.belief.lost_at:
            return EVERYWHERE
        return self._beliefs[number - self._given[-1].number - 1].enclosure()

    def _replay(self, place: int) -> None:
        for _ in self._screened[place:]:
            self._beliefs.pop()
        del self._screened[place:]
        for tick in self._given[place:]:
            belief, accepted = self._by_absolutes(
                self._update.by_odometry(self._beliefs[-1], tick), tick
            )
            for evidence in self._evidence.get(tick.number, ()):
                belief = self._update.by_map(belief, evidence, tick)
            self._append(belief, tick, accepted)

    def _append(
        self, belief: Belief, tick: Tick, accepted: tuple[Absolute, ...] | None = None
    ) -> None:
        self._beliefs.append(belief)
        self.belief, self.enclosure = belief, belief.enclosure()
        absolutes = tick.absolutes if accepted is None else accepted
        doubted = belief.doubt is not None
        self._screened.append(Tick(*tick[:5], absolutes, self.enclosure, doubted))

    def _by_absolutes(self, belief: Belief, tick: Tick) -> tuple[Belief, tuple[Absolute, ...]]:
        kept, (belief, room) = [], self._by_calm_anchors(belief, tick.absolutes)
        for place, reading in enumerate(tick.absolutes):
            is_fix, verdict = type(reading) is PoseFix, self.verdicts[reading.serial]
            accepted = True
            is_worth_it = is_fix or verdict or belief.doubt or place < room
            if is_worth_it and verdict <= Verdict.HELD:
                belief, accepted = self._update.by_absolute(
                    belief, reading, bool(verdict), tick.number
                )
            elif verdict is Verdict.OUTVOTED:
                accepted = self._update.allows(belief, reading)
            if accepted and verdict not in _KEPT_OUT:
                kept.append(reading)
            if (reading.serial in self._rejected) == accepted:
                self._rejected ^= {reading.serial}
                self._counts["rejected_fixes" if is_fix else "rejected_observations"] += (
                    1 - 2 * accepted
                )
        return belief, tuple(kept)

    def _by_calm_anchors(
        self, belief: Belief, absolutes: tuple[Absolute, ...]
    ) -> tuple[Belief, int]:
        """Also how many of the `absolutes` are then still worth a cut of their own."""
        most = CONSTANTS.cuts_per_tick
        if len(absolutes) < 2 or any(self.verdicts[each.serial] for each in absolutes):
            return belief, most
        anchors = [each for each in absolutes[:most] if type(each) is AnchorSighting]
        after = self._update.by_anchors(belief, anchors) if anchors else None
        return (after, 0) if after else (belief, most)
