"""What a scheme remembers of the landmarks: recent rays, and the estimates of a window ago."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.landmarks.map import LandmarkMap
from mhe_slam_ros.core.paper import enclosures
from mhe_slam_ros.core.paper.plane import Indices, Mask, Points, Table, as_pairs, as_points
from mhe_slam_ros.core.paper.problem import ESTIMATE
from mhe_slam_ros.core.paper.rays import RAY, Bundle
from mhe_slam_ros.core.paper.readings import Readings
from mhe_slam_ros.core.paper.triangulation import Triangulation
from mhe_slam_ros.core.scheme import Seen

_GUESS_WEIGHT = 1e-3  # against one ray's, where a guess must come from the rays


class Memory:
    """An estimate that is written at tick k is the prior from tick k + `delay` on."""

    def __init__(
        self, config: Config, landmark_map: LandmarkMap, readings: Readings, delay: int
    ) -> None:
        self._map = landmark_map
        self._readings = readings
        self._delay = delay
        self._guess = complex(*(config.paper.initial_landmark or (0.0, 0.0)))
        self._projects = config.paper.project_prior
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

    def screen(self, seen: Seen, rays: Table) -> Table:
        """Act on what the enclosures have found out; returns the rays that still count."""
        slots = np.array([slot for _, scan in seen.scans for slot in scan.slots], dtype=np.intp)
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
            self._rays = np.concatenate([self._rays, rays])

    def window(self, oldest: int) -> Bundle | None:
        """The rays from tick `oldest` on. Older ones are dropped."""
        self._rays = self._rays.compress(self._rays["tick"] >= oldest)
        return Bundle.of(self._rays) if len(self._rays) else None

    def corners(self, slots: Indices) -> Points:
        return as_points(self._map.enclosures(slots))

    def is_confirmed(self, slots: Indices) -> Mask:
        return self._map.column("support", slots) >= self._map.min_sightings

    def priors(self, now: int, bundle: Bundle, corners: Points) -> Table:
        """Each landmark's estimate of `delay` ticks ago, or else the first guess."""
        self._settle(now - self._delay)
        priors = self._table().take(bundle.slots)
        is_new = ~priors["is_known"]
        places = stated = np.where(is_new, self._guess, priors["position"])
        if self._projects:
            places = enclosures.projected(corners, stated)
        priors["position"] = places
        priors["bound"][is_new] = np.inf
        is_guess = is_new | (places != stated)
        if is_guess.any():
            priors["covariance"][is_guess] = enclosures.scatter(corners, places)[is_guess]
            self._guess_without_enclosure(priors, bundle, is_new & ~enclosures.is_bounded(corners))
        is_open = priors["bound"] == np.inf
        if is_open.any():
            priors["bound"][is_open] = enclosures.reach(corners, priors["position"])[is_open]
        priors["is_known"] = True
        return priors

    def write(self, now: int, slots: Indices, estimates: Table) -> None:
        self._recent.append((now, slots, estimates.copy()))

    def publish(self, slots: Indices, estimates: Table) -> None:
        places, covariances = as_pairs(estimates["position"]), estimates["covariance"]
        self._map.publish(
            slots, places, covariances, estimates["informativity"], estimates["bound"]
        )

    def _guess_without_enclosure(self, priors: Table, bundle: Bundle, is_open: Mask) -> None:
        """With no absolute sensor there is nothing to project onto, so the rays must tell."""
        if not is_open.any():
            return
        readings, first = self._readings, bundle.rays[bundle.starts]
        distance = np.sqrt(max(readings.min_range, 0.1) * readings.max_range)
        if self._projects and readings.are_unit_vectors:
            near = first["origin"] + distance * first["vector"]
            places = Triangulation(bundle, np.ones(len(bundle.rays)), near, _GUESS_WEIGHT).start()
            priors["position"][is_open] = places[is_open]
        elif self._projects:
            priors["position"][is_open] = (first["origin"] + first["vector"])[is_open]
        spread = abs(priors["position"] - first["origin"])[is_open] ** 2 / 4
        priors["covariance"][is_open] = spread[:, None, None] * np.eye(2)

    def _withdraw_bounds(self, slots: Indices) -> None:
        """A limit was broken. The estimates stay, and each bound starts again from its enclosure."""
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
    return np.concatenate([table, np.zeros(rows + rows // 8 + 64 - len(table), table.dtype)])
