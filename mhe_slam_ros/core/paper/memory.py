"""What a scheme remembers of the landmarks: recent rays, and the estimates of a window ago."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Indices, Mask
from mhe_slam_ros.core.kernels.kernel import Vectorised
from mhe_slam_ros.core.kernels.rows import as_floats, as_table, joined
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.map.record import record_layout
from mhe_slam_ros.core.paper import enclosures
from mhe_slam_ros.core.paper.plane import Points, Table, as_pairs, as_points, outer
from mhe_slam_ros.core.paper.problem import ESTIMATE, ESTIMATE_ROW, Tuning
from mhe_slam_ros.core.paper.rays import RAY, Bundle, crossing, pose_effects
from mhe_slam_ros.core.schemes.base import Outcomes


class Memory:
    """An estimate that is written at tick k is the prior from tick k + `delay` on."""

    def __init__(
        self, config: Config, landmark_map: LandmarkMap, model: Tuning, delay: int
    ) -> None:
        self._map = landmark_map
        self._readings = model.readings
        self._delay = delay
        self._guess = config.paper.initial_landmark or (0.0, 0.0)
        self._projects = config.paper.project_prior
        self._width = record_layout(model.polygons, {}).size
        prior = enclosures.prior_function(model.polygons, self._projects)
        self._prior = Vectorised(prior, model.compile)
        self._of_lines, self._crossing = (Vectorised(each, model.compile) for each in crossing())
        self._settled = np.zeros(0, ESTIMATE)
        self._recent: deque[tuple[int, Indices, Table]] = deque()
        self._rays = np.zeros(0, RAY)

    def load(self, slots: Sequence[int]) -> None:
        """Take the estimates that the map has for these as their priors."""
        positions, covariances, is_mapped = self._map.estimates(slots)
        loaded = np.zeros(len(slots), ESTIMATE)
        loaded["position"], loaded["covariance"] = as_points(positions), covariances
        loaded["bound"] = self._map.theory_bounds(slots)
        loaded["informativity"], loaded["is_known"] = self._map.informativity(slots), is_mapped
        self._table()[list(slots)] = loaded

    def restart(self) -> None:
        """The ticks start again from zero."""
        self._settle(np.inf)
        self._rays = self._rays[:0]

    def forget(self, slots: Sequence[int]) -> None:
        self._table()[list(slots)] = np.zeros(1, ESTIMATE)
        self._drop_rays(slots)
        for _, written, estimates in self._recent:
            estimates[np.isin(written, slots)] = np.zeros(1, ESTIMATE)

    def forget_unloaded(self) -> None:
        """This run's landmarks lie in a frame that has proved wrong."""
        self._map.forget_unloaded()
        self.forget(range(self._map.loaded, len(self._map)))
        self._rays = self._rays[:0]

    def screen(self, seen: Outcomes, rays: Table) -> Table:
        """Act on what the enclosures have found out; returns the rays that still count."""
        slots = np.array(
            [slot for sightings in seen.sightings for slot in sightings.slots], dtype=np.intp
        )
        disproved = slots[self._map.in_conflict(slots)].tolist()
        if seen.rebuilt:
            self.forget(seen.rebuilt)
        if disproved:
            self._withdraw_bounds(np.unique(disproved))
        if not (seen.rebuilt or disproved):
            return rays
        return rays[~np.isin(rays["slot"], seen.rebuilt + disproved)]

    def add_rays(self, rays: Table) -> None:
        if len(rays):
            self._rays = joined([self._rays, rays])

    def window(self, oldest: int) -> Bundle | None:
        """The rays from tick `oldest` on. Older ones are dropped."""
        self._rays = self._rays.compress(self._rays["tick"] >= oldest)
        return Bundle(self._rays) if len(self._rays) else None

    def is_confirmed(self, slots: Indices) -> Mask:
        return self._map.column("support", slots) >= self._map.min_sightings(self._readings.model)

    def priors(self, now: int, bundle: Bundle, from_rays: bool = False) -> tuple[Table, Array]:
        """Each landmark's estimate of `delay` ticks ago, or else the first guess; and its corners.

        A landmark with no enclosure to project that guess onto is guessed from its rays. With
        `from_rays`, so is every landmark that was not yet mapped then.
        """
        self._settle(now - self._delay)
        priors = self._table().take(bundle.slots)
        records = self._map.records[bundle.slots, : self._width]
        if self._projects:
            # The last polygon is the first to be cut.
            is_loose = priors["is_known"] + records[:, self._map.layout["is_cut"].stop - 1] == 0
            if from_rays:
                is_loose |= priors["informativity"] == 0
            if np.count_nonzero(is_loose):
                self._guess_from_rays(priors, bundle, is_loose)
        rows, size = self._prior(records, as_floats(priors), self._guess), ESTIMATE_ROW.size
        return as_table(rows[:, :size], ESTIMATE), rows[:, size:]

    def crossings(self, bundle: Bundle, priors: Points, weight: float) -> tuple[Points, Array]:
        """The points nearest to rays of weight one and to the priors, and how they follow those."""
        lines = self._of_lines(as_floats(bundle.rays), 1.0, as_pairs(priors[bundle.owner]))
        found = self._crossing(bundle.sum(lines), as_pairs(priors), weight)
        return as_points(found), found[:, 2:].reshape(-1, 2, 2)

    def write(self, now: int, slots: Indices, estimates: Table) -> None:
        self._recent.append((now, slots, estimates.copy()))

    def publish(self, slots: Indices, estimates: Table) -> None:
        places, covariances = as_pairs(estimates["position"]), estimates["covariance"]
        self._map.publish(
            slots, places, covariances, estimates["informativity"], estimates["bound"]
        )

    def _guess_from_rays(self, priors: Table, bundle: Bundle, chosen: Mask) -> None:
        readings, first = self._readings, bundle.rays[bundle.starts]
        places, shares = first["origin"] + first["vector"], CONSTANTS.guess_weight * np.eye(2)
        if readings.are_unit_vectors:
            distance = np.sqrt(max(readings.min_range, 0.1) * readings.max_range)
            near = first["origin"] + distance * first["vector"]
            places, shares = self.crossings(bundle, near, CONSTANTS.guess_weight)
        offsets = places - first["origin"]
        by_pose = pose_effects(first, offsets)
        covariances = shares * abs(offsets[:, None, None] / 2) ** 2 + outer(by_pose, by_pose)
        priors["position"][chosen] = places[chosen]
        priors["covariance"][chosen] = covariances[chosen]
        priors["bound"][chosen], priors["is_known"][chosen] = np.inf, True

    def _withdraw_bounds(self, slots: Indices) -> None:
        """A limit was broken. The estimates stay, and the bounds start again."""
        self._drop_rays(slots)
        self._table()["bound"][slots] = np.inf
        for _, written, estimates in self._recent:
            estimates["bound"][np.isin(written, slots)] = np.inf
        positions, covariances, is_mapped = self._map.estimates(slots)
        mapped = slots[is_mapped]
        counts = self._map.informativity(mapped)
        self._map.publish(mapped, positions[is_mapped], covariances[is_mapped], counts, None)

    def _drop_rays(self, slots: Sequence[int] | Indices) -> None:
        self._rays = self._rays[~np.isin(self._rays["slot"], slots)]

    def _settle(self, until: float) -> None:
        while self._recent and self._recent[0][0] <= until:
            _, slots, estimates = self._recent.popleft()
            self._table()[slots] = estimates

    def _table(self) -> Table:
        self._settled = grown(self._settled, len(self._map))
        return self._settled


def grown(table: Table, rows: int) -> Table:
    if rows <= len(table):
        return table
    return joined([table, np.zeros(rows + rows // 8 + 64 - len(table), table.dtype)])
