"""The estimator: add measurements, step it to a time, read the estimate."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from mhe_slam_ros.core.bounds.sensor_set import sensor_set
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.decoupled import Decoupled
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import Estimate, Landmarks, SavedMap
from mhe_slam_ros.core.geometry import IDENTITY
from mhe_slam_ros.core.intake import Intake, checked_pose, checked_stamp
from mhe_slam_ros.core.kernels.kernel import collecting_builds
from mhe_slam_ros.core.landmarks import saving
from mhe_slam_ros.core.landmarks.map import LandmarkMap
from mhe_slam_ros.core.landmarks.snapshot import snapshot
from mhe_slam_ros.core.limits import MAX_TICKS
from mhe_slam_ros.core.localization import Localization
from mhe_slam_ros.core.measurements import (
    MODEL_COLUMNS,
    Anchor,
    Fix,
    LandmarkId,
    Measurement,
    Observations,
    Odometry,
    Pose,
    Velocity,
)
from mhe_slam_ros.core.notices import COUNTS, Notices
from mhe_slam_ros.core.odometry import SAME_STAMP
from mhe_slam_ros.core.scheme import Ego, Scheme
from mhe_slam_ros.core.timeline import Timeline
from mhe_slam_ros.core.window import Window


class Estimator:
    """Landmark SLAM with error bounds. Not thread-safe.

    Measurements may be added in any order; one that arrives late counts while its stamp is inside
    the window. A bad one raises `InputError` and changes nothing. With `background_compile` the
    estimator starts interpreted and never waits for the C compiler.
    """

    def __init__(
        self,
        config: Config | None = None,
        anchors: Iterable[Anchor] = (),
        saved: SavedMap | None = None,
        *,
        background_compile: bool = False,
    ) -> None:
        self.config = config = config or Config()
        self.counts = dict.fromkeys(COUNTS, 0)
        self.warnings: list[str] = []
        self._is_paused, self._is_given = False, config.initial_pose is not None
        self._estimate: Estimate | None = None
        self._solved: tuple[Window, Ego] | None = None
        with collecting_builds() as builds:
            is_default = (config.scheme, config.tuning) == ("decoupled", "accurate")
            self._map = LandmarkMap(config, self.counts, solves=is_default)
            self._map.add_anchors(anchors)
            self._scheme = self._make_scheme()
            self._pose = Localization(config, self.counts)
        if saved is not None:
            self._scheme.restore(saved.arrays, saving.restore(self._map, saved))
        if not background_compile:
            for build in builds:
                build.wait()
        self._notices = Notices(config, self.warnings, builds, bool(self._map.anchors))
        self._restart(checked_pose(config.initial_pose or IDENTITY, "initial_pose"))

    def add(self, measurement: Measurement) -> None:
        self._intake.add(measurement)

    def add_odometry(self, stamp: float, x: float, y: float, theta: float) -> None:
        """The base's pose in the odometry frame."""
        self.add(Odometry(stamp, x, y, theta))

    def add_velocity(self, stamp: float, v: float, omega: float) -> None:
        """Odometry as forward speed and turn rate, held until the next."""
        self.add(Velocity(stamp, v, omega))

    def add_fix(
        self,
        stamp: float,
        x: float | None = None,
        y: float | None = None,
        theta: float | None = None,
    ) -> None:
        """All or part of the pose in the map frame."""
        self.add(Fix(stamp, x, y, theta))

    def add_observation(
        self,
        stamp: float,
        id: LandmarkId,
        *,
        bearing: float | None = None,
        range: float | None = None,
        x: float | None = None,
        y: float | None = None,
    ) -> None:
        """One landmark, in the sensor's frame. What the model does not use is ignored."""
        given, model = (
            {"bearing": bearing, "range": range, "x": x, "y": y},
            self.config.landmarks.model,
        )
        for column in MODEL_COLUMNS[model]:
            if given[column] is None:
                raise InputError(f"an observation needs '{column}' with 'landmarks.model: {model}'")
        values = np.array([[given[column] for column in MODEL_COLUMNS[model]]])
        self.add(Observations(stamp, [id], values))

    @property
    def next_tick(self) -> float | None:
        """The first odometry stamp plus a multiple of the period; None before any odometry."""
        return self._timeline.next_tick

    def step(self, stamp: float) -> Estimate | None:
        """Run every tick that is due by `stamp`. Returns the newest estimate, if there is one."""
        until, timeline = checked_stamp(stamp) + SAME_STAMP, self._timeline
        while timeline.next_tick is not None and timeline.next_tick <= until:
            if (until - timeline.next_tick) * self.config.frequency > MAX_TICKS:
                raise InputError(f"stamp {stamp} is more than {MAX_TICKS} ticks ahead")
            self._estimate = self._tick()
        return self._estimate

    def _tick(self) -> Estimate:
        """One pass of the paper's Algorithm 1."""
        window = self._timeline.advance()
        window, relocation = self._pose.update(window)
        ego = self._scheme.solve_pose(window, relocation)
        # While the pose is unsettled, sightings wait for as long as the window lets them.
        lag = self.config.horizon if self._pose.is_unsettled else self._scheme.lag
        informative = self._update_map(window, ego, lag)
        in_view = self._map.in_view(self._timeline.attached)
        self._solved = (window, ego)
        estimate = self._pose.estimate(window.nodes[-1], ego, in_view, informative)
        is_sought = self._map.loaded > 0 and not self._pose.has_position and not self._is_given
        if estimate.status in ("conflict", "locating") or is_sought:
            estimate.located = estimate.status == "locating" and self._is_given
        if not estimate.located:
            estimate.covariance = estimate.covariance + np.diag([1e6, 1e6, np.pi**2])
        self._notices.check(window.nodes[-1], self._pose.has_position)
        if self._pose.track.offset:
            self._notices.heading_is_off(estimate.stamp, self._pose.track.offset)
        return estimate

    def _update_map(self, window: Window, ego: Ego, lag: int) -> int:
        scans = []
        for node, scan in self._timeline.take_scans(lag):
            if self._is_paused:
                continue
            if self._pose.can_map_from(node):
                scan.pose_set = sensor_set(scan, node, window.nodes, self._timeline.link_between)
                scans.append((node, scan))
            else:
                self.counts["dropped_pose_unknown"] += len(scan.slots)
        return self._scheme.update_map(window, self._map.observe(scans, ego, window.nodes[-1]))

    def flush(self) -> None:
        """Take in now the sightings that are waiting out `landmarks.lag`."""
        if self._solved is not None:
            self._timeline.attach_late_scans()
            self._update_map(*self._solved, lag=0)
            self._notices.check_placed(self._pose.has_position)

    def landmarks(self, ids: Iterable[LandmarkId] | None = None) -> Landmarks:
        """A copy of the map, or of those of `ids` that it has."""
        if ids is None:
            slots = np.arange(len(self._map))
        else:
            found = (self._map.ids.find(id) for id in ids)
            slots = np.array([slot for slot in found if slot is not None], dtype=np.intp)
        return snapshot(self._map, slots)

    @property
    def map_version(self) -> int:
        """Changes whenever the map may have."""
        return self._map.version

    def export_map(self) -> SavedMap:
        """A copy of the map from which another `Estimator` can go on."""
        arrays = saving.export_arrays(self._map) | self._scheme.export()
        return SavedMap(self.config.landmarks.model, list(self._map.ids.by_slot), arrays)

    def reset_pose(self, pose: Pose | None = None) -> None:
        """Forget the poses and the clock, and keep the map. `pose` is the new guess."""
        last = self._estimate
        guess = (last.x, last.y, last.theta) if last else self._start
        guess = guess if pose is None else checked_pose(pose, "a pose")
        self.flush()
        self._is_given |= pose is not None
        self._restart(guess)

    def pause_mapping(self, paused: bool = True) -> None:
        """While paused the map stays as it is, and localising goes on."""
        self.flush()
        self._is_paused = paused

    def close(self) -> None:
        """End the thread pool."""
        self._map.pool.close()

    def __enter__(self) -> Estimator:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _restart(self, pose: Pose) -> None:
        self._start = pose
        self._timeline = Timeline(self.config, self.counts)
        self._intake = Intake(self.config, self._timeline, self._map, self.counts)
        self._pose.restart(pose)
        self._scheme.restart(pose)
        self._estimate = self._solved = None

    def _make_scheme(self) -> Scheme:
        parts = (self.config, self._map, self.counts)
        if self.config.tuning == "paper":
            from mhe_slam_ros.core import paper

            return paper.make_scheme(*parts, self.warnings)
        if self.config.scheme == "coupled":
            from mhe_slam_ros.core import coupled

            return coupled.make_scheme(*parts, self.warnings)
        return Decoupled(*parts)
