"""What the user is told: counts, and warnings that are each said once."""

from __future__ import annotations


class SolveError(Exception):
    """A problem gave no usable solution."""


class InfeasibleError(SolveError):
    """Nothing meets a problem's constraints."""


class Notices:
    def __init__(self, counts: dict[str, int], warnings: list[str]) -> None:
        self._counts = counts
        self._warnings = warnings
        self._topics: set[str] = set()
        for name in ("failed_solves", "infeasible_solves", "rejected_updates"):
            counts.setdefault(name, 0)

    def count(self, name: str, times: int = 1) -> None:
        self._counts[name] += times

    def warn(self, topic: str, line: str) -> None:
        if topic not in self._topics:
            self._topics.add(topic)
            self._warnings.append(line)

    def failure(self, problem: str, error: SolveError) -> None:
        self.count("failed_solves")
        if isinstance(error, InfeasibleError):
            self.count("infeasible_solves")
            self.warn(
                f"infeasible {problem}",
                f"a {problem} problem is infeasible: nothing meets 'workspace' and the noise "
                "limits together, so the last estimate stands; check both",
            )
