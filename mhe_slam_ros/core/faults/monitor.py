"""Watches each source against the others, judges each reading, and names causes."""

from __future__ import annotations

import math

from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.faults.compass import CompassCheck
from mhe_slam_ros.core.faults.diagnosis import Cause, Diagnosis
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.faults.recording import Moment
from mhe_slam_ros.core.faults.source_vote import Dispute, SourceVote
from mhe_slam_ros.core.faults.surprise import Surprise
from mhe_slam_ros.core.faults.verdicts import Verdict
from mhe_slam_ros.core.faults.vote import Tally
from mhe_slam_ros.core.geometry import Pose, compose, wrap
from mhe_slam_ros.core.map.landmark_map import LandmarkMap
from mhe_slam_ros.core.solve.locator import Prediction
from mhe_slam_ros.core.window.readings import AnchorSighting, PoseFix, Reading, Window


class Monitor:
    def __init__(self, config: Config, landmark_map: LandmarkMap, notices: Notices) -> None:
        self._config, self._map, self._notices = config, landmark_map, notices
        self._surprise = Surprise(config)
        self._vote = SourceVote(config, landmark_map, notices.counts, self.vouches)
        self._diagnosis = Diagnosis(landmark_map)
        self._blamed: set[int] = set()  # anchors
        self._cause: Cause | None = None
        self._times_mended = self._anomalies = self._rejected = 0

    def restart(self) -> None:
        self.compass = CompassCheck(self._config, self._notices)
        self._vote.restart()
        self._diagnosis.restart()

    def causes(self) -> list[str]:
        """The warnings about faults that last."""
        topics = [f"flaw {self._times_mended}", *["compass"] * self.compass.is_set_aside]
        return self._notices.said([*topics, *map(str, self._vote.disputes)])

    def vouches(self, reading: Reading) -> bool:
        """Whether its limits may be relied on. If odometry's are broken, none leads anywhere."""
        if self._cause is None:
            return True
        group, sensor = self._cause.flaw[:2]
        if isinstance(reading, PoseFix):
            return group == "landmarks" or (group == "pose" and reading.source != sensor)
        return group == "pose" or (group == "landmarks" and reading.sensor.name != sensor)

    def judge(
        self, window: Window, known: dict[int, Verdict], last: Prediction | None
    ) -> dict[int, Verdict]:
        """By serial number, for each absolute that is not yet `known`."""
        surprises = self._surprise.judge(window, known, last)
        verdicts = self._vote.judge(window, surprises, last)
        for _, reading, squared in surprises:
            self._anomalies += squared > CONSTANTS.surprise_sigmas**2
            if self._cause is not None and not self.vouches(reading):
                verdicts[reading.serial] = max(verdicts[reading.serial], Verdict.UNVOUCHED)
        return verdicts

    def review(self, window: Window, map_T_reckoned: Pose) -> bool:
        """At the end of a tick. Returns whether the sets have just proved to be unfounded."""
        rejected = self._notices.counts["rejected_observations"]
        anomalies = self._anomalies + max(rejected - self._rejected, 0)
        self._anomalies, self._rejected = 0, rejected
        newest, disputes = window.ticks[-1], self._vote.disputes
        moment = Moment(newest, window.arrived, map_T_reckoned)
        self._diagnosis.update(moment, anomalies, self._map.doubted_anchors)
        cause, before = self._diagnosis.cause, self._cause
        if cause is not before:
            self._cause = cause
            self._name_flaw(cause, newest.stamp)
        for reading in window.arrived if disputes else ():
            if (
                reading.serial in window.rejected
                and type(reading) is AnchorSighting
                and reading.slot in disputes
            ):
                disputes[reading.slot].proofs += 1  # it missed the pose set
        if disputes or self._map.doubted_anchors:
            self._name_outvoted(is_explained=self._cause is not None)
        return self._cause is not None and before is None

    def _name_flaw(self, cause: Cause | None, stamp: float) -> None:
        if cause is None:
            self._times_mended += 1
            return
        # These only guessed at the cause.
        for topic in ("surprise", *map(str, self._blamed | self._vote.disputes.keys())):
            self._notices.withdraw(topic)
        result = "That breaks its limits, so no bound rests on it any more"
        self._notices.revise(
            f"flaw {self._times_mended}", f"by t = {stamp:.1f}, {cause.text}. {result}"
        )

    def _name_outvoted(self, is_explained: bool) -> None:
        """A flaw of the whole sensor makes good anchors disagree, and then none is to blame."""
        disputes, doubted = self._vote.disputes, set()
        for source, dispute in list(disputes.items()):
            if not isinstance(source, int):
                if dispute.is_settled:
                    self._notices.warn(str(source), self._of_fixes(dispute))
            elif is_explained:
                del disputes[source]
            elif dispute.is_settled:
                doubted |= {source} if Tally(math.inf, dispute.proofs).is_doubted else set()
                if dispute.began_in_calm or dispute.proofs:
                    self._notices.warn(str(source), self._of_anchor(dispute))
                    self._blamed.add(source)
        if doubted != self._map.doubted_anchors:
            self._notices.count("landmark_conflicts", len(doubted - self._map.doubted_anchors))
            self._map.doubted_anchors = doubted
            self._map.version += 1

    def _of_fixes(self, dispute: Dispute) -> str:
        fix, (distance, turn), limits = dispute.reading, *dispute.misfit[1:3]
        assert isinstance(fix, PoseFix)
        is_turn = abs(turn) / limits[1] > distance / limits[0]
        size, limit = (
            (f"{wrap(turn):+.2f} rad", "theta") if is_turn else (f"{distance:.2f} m", "xy")
        )
        whose = "the fixes" if fix.position else "the headings"
        whose += f" of '{fix.source}'" * bool(fix.source)
        remedy = f"raise '{named.parameter('pose', fix.source, 'limit_' + limit)}'"
        if not fix.position:
            offset = wrap(self._config.heading.offset - turn)
            remedy += f", or if it lasts, set 'heading.offset' to {offset:.2f}"
        return (
            f"from t = {dispute.since:.1f}, {whose} were {size} off. The odometry and the "
            "landmarks or other sources outvote them, so they are set aside until they agree "
            f"again. If such errors are to be expected, {remedy}"
        )

    def _of_anchor(self, dispute: Dispute) -> str:
        seen = dispute.reading
        assert isinstance(seen, AnchorSighting)
        model, error = seen.sensor.model, dispute.misfit.errors[0]
        if model.sightings_to_fix == 1:
            bearing, distance = model.polar(seen.row, math)
            sensor = compose(compose(dispute.pose, seen.offset), (0.0, 0.0, bearing))
            x, y, _ = compose(sensor, (distance, 0.0, 0.0))
            apart = math.dist((x, y), seen.position)
            what = f"was seen {apart:.2f} m from its stated place, at ({x:.2f}, {y:.2f})"
        else:
            what = f"read {error:+.2f} {'m' if model.has_range else 'rad'} off"
        return (
            f"from t = {dispute.since:.1f}, anchor {self._map.ids.by_slot[seen.slot]!r} {what}. "
            "The other sources outvote it, so it is set aside until it agrees again. If it was "
            "moved or mixed up, correct it in 'anchors_file'"
        )
