"""The landmarks, one row each. A tick touches only the rows in view."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.geometry import Array, Indices, Mask, between_all
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.symbolic import Layout
from mhe_slam_ros.core.limits import MAX_MAGNITUDE
from mhe_slam_ros.core.map.ids import Ids
from mhe_slam_ros.core.map.record import HEAD
from mhe_slam_ros.core.map.submaps import Submaps
from mhe_slam_ros.core.measurements import Anchor, LandmarkId
from mhe_slam_ros.core.models.bias import Bias
from mhe_slam_ros.core.models.landmarks import LandmarkModel
from mhe_slam_ros.core.sets import polygon
from mhe_slam_ros.core.window.readings import AnchorSighting, Sightings, Window

Slots = Sequence[int] | Indices
_PUBLISHED = HEAD["theory_bound"].stop
_SYMMETRIC = np.array([[0, 1], [1, 2]])


def anchor_variance(bound: float) -> float:
    return (bound / CONSTANTS.robust_sigmas) ** 2 if bound < np.inf else 0.0


class LandmarkMap:
    def __init__(self, config: Config, layout: Layout, counts: dict[str, int]) -> None:
        self.config = config
        self.layout = layout
        self._counts = counts
        self.bias = Bias(config)
        self.shift_into = Vectorised(polygon.shift_function(), config.compile)
        self.ids = Ids()
        self.records = np.zeros((64, layout.size))
        self.anchors: list[Anchor] = []  # they have the first slots
        self.doubted_anchors: set[int] = set()  # the slots of those in conflict
        self.loaded = 0  # slots of anchors and of a saved map
        self.submaps = Submaps()
        self.in_start_frame = False  # the enclosures are in the frame of some run's first pose
        self.is_paused = False
        self.version = 0
        self.generation = 0  # rises when what was known of many landmarks is dropped

    def __len__(self) -> int:
        return len(self.ids.by_slot)

    def min_sightings(self, model: LandmarkModel) -> int:
        return model.sightings_to_fix + self.config.landmarks.outliers

    def slots(self, ids: Sequence[LandmarkId]) -> list[int]:
        slots = self.ids.slots(ids)
        self._make_room()
        return slots

    def add_unnamed(self, spare: int | None) -> int:
        """A landmark with an ID of the estimator's, in a new slot or in that of a removed one."""
        slot = self.ids.make(spare)
        self._make_room()
        self.records[slot] = 0.0
        return slot

    def is_removable(self, slot: int) -> bool:
        is_there = slot >= len(self.anchors) and slot not in self.ids.removed
        return is_there and not self.is_paused and self.ids.number(slot) > 0

    def remove(self, slot: int, successor: int | None) -> None:
        self.ids.remove(slot, successor)
        self.records[slot] = 0.0
        self.version += 1

    def _make_room(self) -> None:
        needed = len(self.ids.by_slot)
        if needed > len(self.records):
            # By an eighth, to keep the spare small. Large blocks grow in place, with no copy.
            self.records.resize((needed + needed // 8 + 64, self.layout.size), refcheck=False)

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

    def column(self, name: str, slots: Slots | slice) -> Array:
        return self.records[slots, self.layout.at(name)]

    def set_column(self, name: str, slots: Slots | slice, values: Array | Indices | float) -> None:
        self.records[slots, self.layout.at(name)] = values

    def enclosures(self, slots: Slots, tight: bool = False) -> Array:
        """(n, polygons, corners, 2); NaN for a polygon that nothing has cut.

        The corners always span the polygon. Only with `tight` do they surely go round it in order.
        """
        is_cut = self.records[slots, self.layout["is_cut"]]
        sides = self.records[slots, self.layout["sides"]].reshape(*is_cut.shape, 3, polygon.SIDES)
        if tight:
            sides[is_cut > 0] = polygon.tightened(sides[is_cut > 0])
        corners = polygon.corners(sides)
        corners[is_cut == 0] = np.nan
        return corners + self.records[slots, self.layout["origin"]][:, None, None]

    def in_conflict(self, slots: Slots) -> Mask:
        return self.column("probation", slots) > 0

    def are_mapped(self, slots: Slots | slice) -> Mask:
        return self.column("is_mapped", slots) > 0

    def are_bounded(self, slots: Slots) -> Mask:
        is_cut = self.records[slots, self.layout["is_cut"]].all(axis=1)
        return is_cut & self.are_mapped(slots) & ~self.in_conflict(slots)

    def estimates(self, slots: Slots, with_origins: bool = True) -> tuple[Array, Array, Mask]:
        """Positions and covariances in the map frame, and which of them are mapped.

        `with_origins` adds the error of each one's submap to its own.
        """
        positions = self.records[slots, self.layout["position"]]
        covariances = self.records[slots, self.layout["covariance"]][:, _SYMMETRIC]
        if len(self.submaps.origins) > 1:
            which = self.column("submap", slots).astype(np.intp)
            positions, covariances = (
                self.submaps if with_origins else self.submaps.exact()
            ).in_map(which, positions, covariances)
        return positions, covariances, self.are_mapped(slots)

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
        """Estimates that a scheme has made by itself."""
        if self.is_paused:
            return
        rows = np.zeros((len(positions), _PUBLISHED))
        rows[:, 0], rows[:, 1:3], rows[:, 6] = 1.0, positions, informativity
        rows[:, 3:5], rows[:, 5] = covariances[:, 0], covariances[:, 1, 1]
        if theory_bounds is not None:
            np.maximum(theory_bounds, 1e-300, out=rows[:, 7], where=theory_bounds < np.inf)
        self.records[slots, :_PUBLISHED] = rows
        self.version += 1

    def settle(self, slots: Slots, submap: int = 0) -> None:
        """Let each landmark's own solver go on from the estimate, in a submap, with no window."""
        records, layout = self.records, self.layout
        positions, covariances, is_mapped = self.estimates(slots)
        if submap:
            inverse = self.submaps.exact()._replace(
                origins=between_all(self.submaps.origins, np.zeros(3))
            )
            positions, covariances = inverse.in_map(
                np.full(len(slots), submap), positions, covariances
            )
        xx, xy, _, yy = covariances.reshape(-1, 4).T
        records[slots, layout["position"]] = positions
        records[slots, layout["covariance"]] = np.column_stack([xx, xy, yy])
        records[slots, layout.at("submap")] = submap
        records[slots, layout.at("last_stamp") :] = 0.0
        if "arrival_information" in layout.sizes:
            determinants = np.where(is_mapped, xx * yy - xy**2, np.inf)
            information = np.column_stack([yy, -xy, xx]) / determinants[:, None]
            records[slots, layout["arrival_information"]] = information
            records[slots, layout["arrival_mean"]] = positions

    def withdraw(self, slots: Slots) -> None:
        if not self.is_paused:
            self.set_column("is_mapped", slots, 0.0)
            self.records[slots, self.layout["covariance"]] = 0.0
            self.version += 1

    def count_rejected(self, slots: Slots) -> None:
        np.add.at(self.records[:, self.layout.at("rejected")], slots, 1.0)
        self._counts["rejected_observations"] += len(slots)
        self.version += 1

    def count_anchor_sightings(self, window: Window) -> None:
        for reading in window.arrived if self.anchors else ():
            if type(reading) is AnchorSighting:
                tally = "rejected" if reading.serial in window.rejected else "sightings"
                self.records[reading.slot, self.layout.at(tally)] += 1

    def ids_in_view(self, window: Window) -> list[LandmarkId]:
        by_slot, ids = self.ids.by_slot, list[LandmarkId]()
        for reading in window.arrived:
            if type(reading) is Sightings:
                ids += map(by_slot.__getitem__, reading.slots)
            elif type(reading) is AnchorSighting:
                ids.append(by_slot[reading.slot])
        return list(dict.fromkeys(ids))

    def forget_unloaded(self) -> None:
        """Start again every landmark of this run: they lie in a frame that has proved wrong."""
        self.records[self.loaded :] = 0.0
        self.version += 1
        self.generation += 1

    def forget_enclosure(self, slot: int) -> None:
        """The landmark may have moved."""
        if not self.is_paused:
            self.records[slot, self.layout["is_cut"]] = 0.0
            self.version += 1

    def forget_enclosures(self) -> None:
        """They are in another frame, or were cut by readings that have proved wrong."""
        self.records[:, self.layout["is_cut"]] = self.records[:, self.layout["probation"]] = 0.0
        self.version += 1
        self.generation += 1
