"""Parameters of `scheme: coupled`."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Coupled:
    """Settings of the window over poses and landmarks."""
