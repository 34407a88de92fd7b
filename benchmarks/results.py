"""What the benchmarks find, and how it is printed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple


class Check(NamedTuple):
    work: str
    value: float
    target: float
    unit: str = "×"
    at_least: bool = False

    @property
    def is_met(self) -> bool:
        return self.value >= self.target if self.at_least else self.value <= self.target

    def cells(self) -> list[str]:
        side = "at least" if self.at_least else "at most"
        measured, target = f"{self.value:.3g} {self.unit}", f"{side} {self.target:g} {self.unit}"
        return [self.work, measured, target, "met" if self.is_met else "MISSED"]


class Curve(NamedTuple):
    against: str
    estimator: str
    x: Sequence[float]
    milliseconds: Sequence[float]


@dataclass
class Results:
    side_by_side: list[list[str]] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    curves: list[Curve] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failed_programs: list[str] = field(default_factory=list)

    @property
    def failures(self) -> list[str]:
        return [check.work for check in self.checks if not check.is_met] + self.failed_programs


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """In Markdown, with the columns lined up."""
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, cells, widths)) + " |" for cells in lines)
