"""The estimator: add measurements, step it to a time, read the estimate."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import Estimate, Landmarks, SavedMap
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.faults.watch import Watch
from mhe_slam_ros.core.geometry import IDENTITY, Pose
from mhe_slam_ros.core.kernels.kernel import collecting_builds
from mhe_slam_ros.core.kernels.pool import Pool
from mhe_slam_ros.core.limits import MAX_TICKS
from mhe_slam_ros.core.localization import Localization
from mhe_slam_ros.core.map import saving
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.map.runner import Runner
from mhe_slam_ros.core.map.snapshot import snapshot
from mhe_slam_ros.core.map.update import Due, MapUpdate
from mhe_slam_ros.core.measurements import (
    NOISE_NAMES,
    Anchor,
    Fix,
    LandmarkId,
    Measurement,
    Observations,
    Odometry,
    Velocity,
)
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.core.schemes.auto import Auto
from mhe_slam_ros.core.schemes.base import Poses, Scheme
from mhe_slam_ros.core.schemes.coupled import Coupled
from mhe_slam_ros.core.schemes.decoupled import Decoupled
from mhe_slam_ros.core.window.intake import Intake, checked_pose, checked_stamp
from mhe_slam_ros.core.window.odometry import SAME_STAMP
from mhe_slam_ros.core.window.readings import Window
from mhe_slam_ros.core.window.timeline import Timeline

if TYPE_CHECKING:
    from mhe_slam_ros.core.association.associator import Associator

_SCHEMES: dict[str, Callable[[Config, LandmarkMap, Notices], Scheme]] = {
    "auto": Auto,
    "decoupled": Decoupled,
    "coupled": Coupled,
}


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
        self._notices = notices = Notices()
        self.counts, self.warnings = notices.counts, notices.warnings
        self._estimate: Estimate | None = None
        self._solved: tuple[Window, Poses] | None = None
        self._pool = Pool(config.workers)
        with collecting_builds() as builds:
            has_pool = config.tuning == "accurate" and config.scheme != "coupled"
            runner = Runner(config, self._pool, solves=has_pool)
            self._map = LandmarkMap(config, runner.layout, self.counts)
            self._map.add_anchors(anchors)
            self._map_update = MapUpdate(self._map, runner, self.counts)
            self._scheme = self._make_scheme()
            self._pose = Localization(config, self._map, notices)
        if saved is not None:
            self._scheme.restore(saved.arrays, saving.restore(self._map, saved))
        self._associator = self._make_associator()
        if not background_compile:
            for build in builds:
                build.wait()
        start = checked_pose(config.initial_pose or IDENTITY, "initial_pose")
        self._restart(start, is_given=config.initial_pose is not None)
        has_frame = bool(self._map.anchors) or (config.is_auto and self._map.loaded > 0)
        self._watch = Watch(config, notices, builds, has_frame)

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
        *,
        sensor: str | None = None,
        sigma_xy: float | None = None,
        sigma_theta: float | None = None,
        limit_xy: float | None = None,
        limit_theta: float | None = None,
    ) -> None:
        """All or part of the pose in the map frame. Its own figures can only make it count less."""
        self.add(
            Fix(stamp, x, y, theta, sigma_xy, sigma_theta, None, sensor, limit_xy, limit_theta)
        )

    def add_observation(
        self,
        stamp: float,
        id: LandmarkId | None = None,
        *,
        bearing: float | None = None,
        range: float | None = None,
        x: float | None = None,
        y: float | None = None,
        sensor: str | None = None,
        **others: float | None,
    ) -> None:
        """One landmark, in the sensor's frame. What the model does not use is ignored.

        Keywords such as `sigma_range` and `limit_bearing` can only make it count for less.
        """
        given = {"bearing": bearing, "range": range, "x": x, "y": y, **others}
        model = named.pick(self.config.landmark_sensors, sensor, "landmarks").landmarks.model
        if unknown := others.keys() - {*MODELS[model].columns, *NOISE_NAMES}:
            raise TypeError(
                f"add_observation() got an unexpected keyword argument {min(unknown)!r}"
            )
        for column in MODELS[model].columns:
            if given.get(column) is None:
                raise InputError(f"an observation needs '{column}' with 'landmarks.model: {model}'")
        values = np.array([[given[column] for column in MODELS[model].columns]])
        noise = {name: np.array([given[name]]) for name in NOISE_NAMES if name in given}
        self.add(Observations(stamp, [id], values, None, sensor, noise))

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
        """One pass of the paper's Algorithm 1, with the sets that give the bounds beside it."""
        self._name_detections()
        window = self._pose.screen(self._timeline.advance())
        poses = self._scheme.solve_poses(window, self._pose.locate(window))
        window = self._pose.narrow(window, poses)
        # While the pose is unsettled, sightings wait for as long as the window lets them.
        lag = self.config.horizon if self._pose.is_unsettled else self._scheme.lag
        informative = self._update_map(window, poses, lag)

        self._solved = window, poses
        self._map.count_anchor_sightings(window)
        self._watch.check(window, self._pose.verdicts, self._pose.has_position)
        return self._pose.estimate(window, poses, self._map.ids_in_view(window), informative)

    def _name_detections(self) -> None:
        """Match those that are due, and have no ID, to their landmarks."""
        if self._associator is None or (stamp := self.next_tick) is None:
            return
        outlook = self._pose.outlook(self._estimate, self._timeline.odometry.at(stamp).pose)
        for scan, slots in self._associator.name(stamp, outlook):
            self._intake.add_sightings(*scan, slots)

    def _update_map(self, window: Window, poses: Poses, lag: int) -> int:
        """Gate and solve each landmark whose sightings have waited out `lag`."""
        due = []
        for sightings in self._timeline.take_sightings(lag):
            sets = self._pose.sets_of(sightings, window)
            if sets is None:
                self.counts["dropped_pose_unknown"] += len(sightings.slots)
            elif not self._map.is_paused:
                step = window.at(sightings.tick).step
                due.append(Due(sightings, *sets, self._scheme.refused(sightings), step))
        return self._scheme.update_map(window, self._map_update.observe(due, poses))

    def flush(self) -> None:
        """Take in now the sightings that are waiting out `landmarks.lag`."""
        if self._solved is not None:
            self._take_in_waiting()
            self._watch.check_placed(self._pose.has_position)

    def _take_in_waiting(self) -> None:
        if self._solved is not None:
            window, poses = self._solved
            self._scheme.catch_up(window._replace(arrived=self._timeline.late_sightings()))
            self._update_map(window, poses, lag=0)

    def landmarks(self, ids: Iterable[LandmarkId] | None = None) -> Landmarks:
        """A copy of the map, or of those of `ids` that it has."""
        if ids is None:
            slots = self._map.ids.present()
        else:
            found = (self._map.ids.find(id) for id in ids)
            slots = np.array([slot for slot in found if slot is not None], dtype=np.intp)
        return snapshot(self._map, slots)

    @property
    def causes(self) -> list[str]:
        """Those of the `warnings` that name a sensor's fault, for as long as it lasts."""
        return self._pose.monitor.causes()

    @property
    def map_version(self) -> int:
        """Changes whenever the map may have."""
        return self._map.version

    def export_map(self) -> SavedMap:
        """A copy of the map from which another `Estimator` can go on."""
        return saving.export(self._map, self._scheme.export())

    def reset_pose(self, pose: Pose | None = None) -> None:
        """Forget the poses and the clock, and keep the map. `pose` is the new guess."""
        last = self._estimate
        guess = (last.x, last.y, last.theta) if last else self._start
        guess = guess if pose is None else checked_pose(pose, "a pose")
        self._take_in_waiting()
        self._restart(guess, is_given=pose is not None)

    def pause_mapping(self, paused: bool = True) -> None:
        """While paused the map stays as it is, and localising goes on."""
        self._take_in_waiting()
        self._map.is_paused = paused

    def expect_fixes(self, expected: bool = True) -> None:
        """Say whether position fixes will come, so that the robot is not `located` before them.

        Without this, a robot that has had none for ten seconds is taken to have none.
        """
        self._pose.expects_fixes = expected and self.config.fuses_positions

    def close(self) -> None:
        """End the thread pool."""
        self._pool.close()

    def __enter__(self) -> Estimator:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _restart(self, pose: Pose, is_given: bool) -> None:
        self._start = pose
        self._timeline = Timeline(self.config, self.counts)
        scans = self._associator.restart(self._timeline) if self._associator else None
        self._intake = Intake(self.config, self._timeline, self._map, self.counts, scans)
        self._pose.restart(self._timeline, pose, is_given)
        self._scheme.restart(pose)
        self._estimate = self._solved = None

    def _make_associator(self) -> Associator | None:
        if all(own.landmarks.association == "id" for own in self.config.landmark_sensors.values()):
            return None
        # Imported late, so that no other robot waits for scipy.
        from mhe_slam_ros.core.association.associator import Associator

        return Associator(self._map, self._notices, self._scheme.forget)

    def _make_scheme(self) -> Scheme:
        if self.config.tuning == "paper":
            from mhe_slam_ros.core import paper

            return paper.make_scheme(self.config, self._map, self._notices, self._pool)
        return _SCHEMES[self.config.scheme](self.config, self._map, self._notices)
