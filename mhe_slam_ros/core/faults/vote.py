"""The one vote: whether the readings against a belief now outweigh those behind it."""

from __future__ import annotations

from typing import NamedTuple

from mhe_slam_ros.core.config.constants import CONSTANTS


class Tally(NamedTuple):
    support: float  # readings that made the belief, before the dispute began
    against: float
    in_favour: float = 0.0  # since it began

    @property
    def lead(self) -> float:
        return self.against - self.in_favour

    @property
    def is_doubted(self) -> bool:
        """The bound is withdrawn. One reading alone is only an outlier."""
        return self.lead >= min(max(self.support, 2), CONSTANTS.vote_doubt)

    @property
    def is_outvoted(self) -> bool:
        """The belief gives way."""
        return self.lead > self.support or self.lead >= CONSTANTS.vote_memory
