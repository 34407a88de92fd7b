"""How far odometry is to be trusted in turns.

Wheels misjudge turns, some by a third, and trusting them more than that bends the map or has true
sightings rejected. So the heading's variance grows at least in proportion to the angle turned, at
the stated rate or at the one that the corrections so far show, if that is clearly higher.
"""

from __future__ import annotations

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.window.motion import Motion


class TurnNoise:
    def __init__(self, least_sigma: float) -> None:
        self._least = self.variance = least_sigma**2  # per radian
        self._excess, self._turned = 0.0, CONSTANTS.turn_stretch
        self.interrupt()

    def interrupt(self) -> None:
        """The heading has been set anew, which says nothing of the wheels."""
        self._heading: float | None = None
        self._turn = self._expected = 0.0

    def update(self, step: Motion, heading: float) -> None:
        """`heading` is the estimate after `step`."""
        if self._heading is None:
            self._heading = heading
            return
        self._heading += step.theta
        self._turn += abs(step.theta)
        self._expected += step.var_theta
        if self._turn >= CONSTANTS.turn_stretch:
            # Twice what the stated drift explains, so that chance alone raises nothing for long.
            excess = (heading - self._heading) ** 2 - 2 * self._expected
            self._excess = CONSTANTS.turn_memory * self._excess + excess
            self._turned = CONSTANTS.turn_memory * self._turned + self._turn
            shown = self._excess / self._turned
            self.variance = (
                shown if shown > CONSTANTS.robust_sigmas**2 * self._least else self._least
            )
            self._heading, self._turn, self._expected = heading, 0.0, 0.0
