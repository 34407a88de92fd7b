"""The landmarks, one row each. A tick touches only the rows in view."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from struct import Struct

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.bounds import polygon
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.core.landmarks.consensus import Consensus
from mhe_slam_ros.core.landmarks.dissent import Dissent
from mhe_slam_ros.core.landmarks.ids import Ids
from mhe_slam_ros.core.landmarks.record import DISSENTS, FAILED, MISSED, SIGHTING
from mhe_slam_ros.core.landmarks.runner import Runner
from mhe_slam_ros.core.limits import MAX_MAGNITUDE
from mhe_slam_ros.core.measurements import Anchor, Array, LandmarkId
from mhe_slam_ros.core.scheme import Ego, Seen
from mhe_slam_ros.core.window import Absolute, AnchorSighting, Node, Scan

Slots = Sequence[int] | NDArray[np.intp]
_NOTHING_SEEN = Seen([], [], [])
_STATE = SIGHTING["state"]
_SHARED = Struct(f"{SIGHTING.size - _STATE.start}d")  # what the sightings of a scan have in common


class LandmarkMap:
    """With `solves`, the map's kernel estimates too; otherwise a scheme `publish`es."""

    def __init__(self, config: Config, counts: dict[str, int], solves: bool) -> None:
        self.config = config
        self.pool = Pool(config.workers)
        self._runner = Runner(config, self.pool, solves)
        self._consensus = Consensus(self._runner, counts)
        self._dissent = Dissent(self._runner.layout, counts)
        self._counts = counts
        self.layout = self._runner.layout
        self.min_sightings = self._runner.min_sightings
        self.ids = Ids()
        self.records = np.zeros((64, self.layout.size))
        self.anchors: list[Anchor] = []  # they have the first slots
        self.loaded = 0
        self.version = 0

    def __len__(self) -> int:
        return len(self.ids.by_slot)

    def slots(self, ids: Sequence[LandmarkId]) -> list[int]:
        slots = self.ids.slots(ids)
        needed = len(self.ids.by_slot)
        if needed > len(self.records):
            # By an eighth, to keep the spare small. Large blocks grow in place, with no copy.
            self.records.resize((needed + needed // 8 + 64, self.layout.size), refcheck=False)
        return slots

    def add_anchors(self, anchors: Iterable[Anchor]) -> None:
        for anchor in anchors:
            if not (abs(anchor.x) <= MAX_MAGNITUDE and abs(anchor.y) <= MAX_MAGNITUDE):
                raise InputError(f"anchor {quote(anchor.id)} has a position that is not finite")
            if not (0 <= anchor.bound <= MAX_MAGNITUDE or anchor.bound == np.inf):
                raise InputError(f"anchor {quote(anchor.id)} has a bound that is no distance")
            if self.slots([anchor.id])[0] < len(self.anchors):
                raise InputError(f"anchor {quote(anchor.id)} is given twice")
            self.anchors.append(anchor)
        self.loaded = len(self.anchors)

    def observe(self, scans: list[tuple[Node, Scan]], ego: Ego, newest: Node) -> Seen:
        """Let each sighting cut its landmark's enclosure and, with `solves`, move its estimate."""
        if not scans:
            return _NOTHING_SEEN
        self.version += 1
        slots = scans[0][1].slots if len(scans) == 1 else [s for _, c in scans for s in c.slots]
        sightings = _sighting_rows(scans, len(slots), ego, newest)
        rebuilt: list[int] = []
        if len(set(slots)) == len(slots):
            outcomes = self._update(slots, sightings, rebuilt)
        else:
            outcomes = [0.0] * len(slots)
            for rows in _rounds(slots):
                some = self._update([slots[row] for row in rows], sightings[rows], rebuilt)
                for row, outcome in zip(rows, some, strict=True):
                    outcomes[row] = outcome
        return Seen(scans, outcomes, rebuilt)

    def _update(self, slots: list[int], sightings: Array, rebuilt: list[int]) -> list[float]:
        outcomes = self._runner.update(self.records, np.array(slots), sightings)
        if max(outcomes) >= DISSENTS:
            self._counts["failed_solves"] += outcomes.count(FAILED)
            self._counts["rejected_observations"] += outcomes.count(MISSED)
            for slot, sighting, outcome in zip(slots, sightings, outcomes, strict=True):
                if outcome == DISSENTS:
                    self._dissent.note(slot, self.records[slot])
                elif outcome == MISSED and self._consensus.judge(
                    slot, self.records[slot], sighting
                ):
                    rebuilt.append(slot)
        return outcomes

    def in_view(self, measurements: list[Absolute | Scan]) -> list[LandmarkId]:
        """The IDs that were observed. Sightings of anchors are tallied on the way."""
        by_slot, ids = self.ids.by_slot, []
        for measured in measurements:
            if type(measured) is Scan:
                ids += [by_slot[slot] for slot in measured.slots]
            elif type(measured) is AnchorSighting:
                ids.append(by_slot[measured.slot])
                tally = "sightings" if measured.accepted else "rejected"
                self.records[measured.slot, self.layout.at(tally)] += 1
        return ids if len(measurements) < 3 else list(dict.fromkeys(ids))

    def forget_unloaded(self) -> None:
        """Start again every landmark of this run: they lie in a frame that has proved wrong."""
        self.records[self.loaded :] = 0.0
        self._consensus.forget()
        self._dissent.forget()
        self.version += 1

    def column(self, name: str, slots: Slots) -> Array:
        return self.records[slots, self.layout.at(name)]

    def enclosures(self, slots: Slots) -> Array:
        """(n, polygons, corners, 2); NaN for a polygon that nothing has cut."""
        is_cut = self.records[slots, self.layout["is_cut"]]
        sides = self.records[slots, self.layout["sides"]].reshape(*is_cut.shape, 3, polygon.SIDES)
        corners = polygon.corners(sides)
        corners[is_cut == 0] = np.nan
        return corners + self.records[slots, self.layout["origin"]][:, None, None]

    def in_conflict(self, slots: Slots) -> NDArray[np.bool_]:
        return self.column("probation", slots) > 0

    def estimates(self, slots: Slots) -> tuple[Array, Array, NDArray[np.bool_]]:
        """Positions, covariances, and which of them are mapped."""
        triangles = self.records[slots, self.layout["covariance"]]
        positions = self.records[slots, self.layout["position"]]
        return positions, triangles[:, [[0, 1], [1, 2]]], self.column("is_mapped", slots) > 0

    def informativity(self, slots: Slots) -> NDArray[np.int64]:
        return self.column("informativity", slots).astype(np.int64)

    def theory_bounds(self, slots: Slots) -> Array:
        stored = self.column("theory_bound", slots)
        return np.where(stored > 0, stored, np.inf)

    def publish(
        self,
        slots: Slots,
        positions: Array,
        covariances: Array,
        informativity: Array | NDArray[np.int64],
        theory_bounds: Array | None = None,
    ) -> None:
        records, layout = self.records, self.layout
        records[slots, layout.at("is_mapped")] = 1.0
        records[slots, layout["position"]] = positions
        records[slots, layout["covariance"]] = covariances[:, [0, 0, 1], [0, 1, 1]]
        records[slots, layout.at("informativity")] = informativity
        bounds = np.inf if theory_bounds is None else np.maximum(theory_bounds, 1e-300)
        records[slots, layout.at("theory_bound")] = np.where(np.isfinite(bounds), bounds, 0.0)
        self.version += 1

    def withdraw(self, slots: Slots) -> None:
        self.records[slots, self.layout.at("is_mapped")] = 0.0
        self.version += 1

    def count_rejected(self, slots: Slots) -> None:
        np.add.at(self.records[:, self.layout.at("rejected")], slots, 1.0)
        self._counts["rejected_observations"] += len(slots)
        self.version += 1


def _sighting_rows(scans: list[tuple[Node, Scan]], count: int, ego: Ego, newest: Node) -> Array:
    rows, first = np.empty((count, SIGHTING.size)), 0
    for node, scan in scans:
        link, block = scan.link, rows[first : first + len(scan.slots)]
        state = ego.states[node.index - newest.index - 1].tolist()
        shared = _SHARED.pack(*state, scan.stamp, *link[:3], *link[5:], *scan.pose_set)
        block[:, _STATE.start :] = np.frombuffer(shared)
        block[:, : _STATE.start] = scan.values
        first += len(block)
    return rows


def _rounds(slots: list[int]) -> list[list[int]]:
    """Rows, grouped so that no landmark comes twice in a group."""
    rounds: list[list[int]] = []
    times_seen: dict[int, int] = {}
    for row, slot in enumerate(slots):
        turn = times_seen[slot] = times_seen.get(slot, -1) + 1
        if turn == len(rounds):
            rounds.append([])
        rounds[turn].append(row)
    return rounds
