"""Parameters of `tuning: paper`."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Paper:
    """The published weights and discount."""
