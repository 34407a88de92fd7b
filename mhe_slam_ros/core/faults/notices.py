"""What the user is told: counts, and warnings that are each said once."""

from __future__ import annotations

from collections.abc import Iterable

# Every scheme has these. A scheme adds its own.
COUNTS = (
    "dropped_late",  # stamped before the window
    "dropped_repeated",
    "dropped_out_of_range",  # beyond min_range or max_range
    "dropped_pose_unknown",  # sightings made while the pose was in doubt
    "rejected_fixes",
    "rejected_observations",
    "outvoted",  # fixes and anchor sightings, by the other sources
    "pose_conflicts",
    "landmark_conflicts",
    "landmarks_replaced",  # estimates that their own sightings outvoted
    "odometry_jumps",
    "failed_solves",
)


class Notices:
    def __init__(self) -> None:
        self.counts = dict.fromkeys(COUNTS, 0)
        self.warnings: list[str] = []
        self._lines: dict[str, str | None] = {}  # by topic; None once it is withdrawn

    def count(self, name: str, times: int = 1) -> None:
        self.counts[name] = self.counts.get(name, 0) + times

    def warn(self, topic: str, line: str) -> None:
        if topic not in self._lines:
            self.revise(topic, line)

    def revise(self, topic: str, line: str | None) -> None:
        """In place of what was said on that topic before."""
        self._lines[topic] = line
        self.warnings[:] = filter(None, self._lines.values())

    def said(self, topics: Iterable[str]) -> list[str]:
        return [line for topic in topics if (line := self._lines.get(topic))]

    def withdraw(self, topic: str) -> None:
        self.revise(topic, None)
