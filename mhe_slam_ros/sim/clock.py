"""Simulated time, which passes in ticks."""

import math

FREQUENCY = 10.0


def tick_at(seconds: float) -> int:
    """The first tick at or after a time."""
    return max(0, math.ceil(seconds * FREQUENCY - 1e-6))
