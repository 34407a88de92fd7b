"""What is wrong with the pose, the map or the ticks: each finding names a cause and a remedy."""

from __future__ import annotations

import statistics
import time
from collections import Counter, deque
from collections.abc import Iterator

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import quote
from mhe_slam_ros.core.estimate import Estimate
from mhe_slam_ros.core.measurements import LandmarkId
from mhe_slam_ros.core.models.sensor import models_of
from mhe_slam_ros.ros.health.findings import OK, RECENT, WARN, Finding
from mhe_slam_ros.ros.live import LiveEstimator

_TOO_MANY = 0.2  # share of the measurements
_FEWEST_REJECTIONS = 3
_FEWEST_TICKS = 5
_IDS_NAMED = 3
_STUCK = 10.0  # s in which every landmark in view has been waiting

_POSE_TROUBLE = {
    "locating": "the pose is not yet known: drive on, so that fixes or known landmarks can single "
    "it out, or give it on 'initialpose'",
    "conflict": "conflict: the measurements disprove the limits, so the pose has no bound; "
    "raise 'pose.limit_*' or 'odometry.limit_*' (`mhe-slam calibrate` measures them)",
}
_EVENTS = {
    "odometry_jumps": "the odometry jumped, which was not taken for motion; "
    "if the robot is that fast, raise 'odometry.max_speed'",
    "clock_jumps": "the clock jumped: the pose started afresh, and the map was kept",
    "dropped_future": "dropped input stamped in the future; check its publisher's clock",
    "failed_solves": "a solve failed, and the last estimate stands; check sigmas and constraints",
}


class EstimateHealth:
    def __init__(self, config: Config, live: LiveEstimator) -> None:
        self.config, self._live = config, live
        self._history = deque([(time.monotonic(), Counter[str]())])
        self._recent = Counter[str]()
        self._seen: dict[LandmarkId, None] = {}
        self._seen_before: list[LandmarkId] = []
        self._mapped_at = time.monotonic()

    def note(self, estimate: Estimate) -> None:
        self._seen.update(dict.fromkeys(estimate.in_view))

    def review(self) -> None:
        """Work out what has happened of late. Call it before asking for findings."""
        now, totals = time.monotonic(), Counter(self._live.counts()) + self._live.taken
        while len(self._history) > 1 and self._history[1][0] < now - RECENT:
            self._history.popleft()
        self._recent = totals - self._history[0][1]
        self._history.append((now, totals))
        self._seen_before, self._seen = list(self._seen), {}

    def pose(self) -> Iterator[Finding]:
        estimate, most = self._live.estimate, self.config.warn_pose_bound
        if estimate is None:
            yield Finding(WARN, "no pose", "no pose yet: ticks start with the odometry")
            return
        for cause in self._live.estimator.causes:
            yield Finding(WARN, cause, cause)
        if estimate.status in _POSE_TROUBLE:
            yield Finding(WARN, estimate.status, _POSE_TROUBLE[estimate.status])
        elif not estimate.located:
            yield Finding(WARN, "locating", _POSE_TROUBLE["locating"])
        if most is not None and estimate.bound_xy > most:
            yield Finding(
                WARN,
                "pose bound",
                f"the pose bound, {estimate.bound_xy:.3g} m, is above 'warn_pose_bound' "
                f"({most:g} m); it shrinks with the next fix or known landmark",
            )
        has_nothing_absolute = estimate.located and not self.config.anchors_file
        if estimate.status == "unbounded" and has_nothing_absolute and (text := self._unbounded()):
            yield Finding(WARN, "unbounded", text)
        yield from self._rejections(
            "fixes", "'pose.limit_*', 'pose.mount' and the odometry's limits"
        )

    def map(self) -> Iterator[Finding]:
        yield from self._rejections(
            "observations", "'landmarks.limit_*', 'landmarks.mount' and the detector's IDs"
        )
        if self._is_many("dropped_out_of_range", "observations"):
            yield Finding(
                WARN,
                "range",
                "many observations are out of range; "
                "check 'landmarks.min_range' and 'landmarks.max_range'",
            )
        if self._recent["dropped_bad_measurements"]:
            yield Finding(WARN, "refusal", f"dropped a measurement: {self._live.refusal}")
        yield from self._landmarks_in_view()

    def ticks(self) -> Iterator[Finding]:
        seconds, period = self._live.tick_seconds, 1 / self.config.frequency
        if len(seconds) >= _FEWEST_TICKS and (usual := statistics.median(seconds)) > period:
            yield Finding(
                WARN,
                "overrun",
                f"ticks are overrunning: {usual * 1e3:.1f} ms each, and {period * 1e3:g} ms are "
                "allowed; lower 'frequency' or 'horizon'",
            )
        for name, text in _EVENTS.items():
            if self._recent[name]:
                yield Finding(WARN, name, text)

    def _unbounded(self) -> str | None:
        """The remedy for a robot that nothing absolute has placed, if a setting offers one."""
        config = self.config
        if config.is_auto and config.fuses_positions:
            return (
                "no position fix so far, so the pose has no bound; if this robot has none, set "
                "'pose.fuse' to none, and bounds will hold in the frame of its start pose"
            )
        if not config.is_auto and config.scheme != "coupled":
            return (
                "no position fix and no anchor so far, so the pose drifts and has no bound; "
                "give fixes or an 'anchors_file', or leave 'scheme' and 'tuning' at their defaults"
            )
        return None

    def _is_many(self, count: str, among: str) -> bool:
        return self._recent[count] >= max(_FEWEST_REJECTIONS, _TOO_MANY * self._recent[among])

    def _rejections(self, what: str, suspects: str) -> Iterator[Finding]:
        if self._is_many(f"rejected_{what}", what) and not self._live.estimator.causes:
            yield Finding(
                WARN,
                f"rejected {what}",
                f"too many rejections: {self._recent[f'rejected_{what}']} {what} of late missed "
                f"what the limits allow; check {suspects} (`mhe-slam calibrate` measures them)",
            )

    def _landmarks_in_view(self) -> Iterator[Finding]:
        seen = self._live.estimator.landmarks(self._seen_before)
        statuses = list(zip(seen.ids, seen.status.tolist(), strict=True))
        if conflicts := [id for id, status in statuses if status == "conflict"]:
            yield Finding(
                WARN,
                "landmark conflict",
                f"conflict: sightings of {_named(conflicts)} disagree, so the bound is withdrawn; "
                "it was moved, two landmarks share the ID, or 'landmarks.limit_*' is too small",
            )
        if waiting := [id for id, status in statuses if status == "waiting"]:
            needs_motion = any(model.sightings_to_fix > 1 for model in models_of(self.config))
            wanted = (
                "parallax: drive past, not straight at it" if needs_motion else "more sightings"
            )
            # In passing this is normal. It is a fault when the map stands still because of it.
            level = WARN if time.monotonic() - self._mapped_at > _STUCK else OK
            yield Finding(level, "waiting", f"{_named(waiting)} waiting for {wanted}")
        if len(waiting) < len(statuses) or not statuses:
            self._mapped_at = time.monotonic()

    def forget_landmarks(self) -> None:
        self._seen.clear()


def _named(ids: list[LandmarkId]) -> str:
    names = ", ".join(quote(id, 30) for id in ids[:_IDS_NAMED])
    more = f" and {len(ids) - _IDS_NAMED} more" if len(ids) > _IDS_NAMED else ""
    return f"landmark{'s' if len(ids) > 1 else ''} {names}{more}"
