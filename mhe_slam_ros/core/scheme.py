"""What the estimator asks of a scheme: a way to solve for the pose and the landmarks."""

from __future__ import annotations

from abc import ABC, abstractmethod
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mhe_slam_ros.core.landmarks.record import DISSENTS, MISSED, SOLVED
from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.core.window import Node, Scan, Window


class Ego(NamedTuple):
    """The solved window. Headings are continuous, not wrapped.

    `states` has a row for each node: x, y, θ, then the covariance as xx, xy, xθ, yy, yθ, θθ.
    A scheme that solves its own landmarks need fill the covariance of the newest row only.
    """

    states: Array
    theory_bound: float = inf


class Relocation(NamedTuple):
    """The newest pose, found afresh from fixes and anchors because the history cannot be trusted.

    One comes in each tick that brings news while the pose is being located, at the start too.
    `settled` marks the last. `moves_map` is set on that last one when the landmarks mapped before
    any absolute measurement turn out to lie in another frame.
    """

    pose: Pose
    covariance: Array
    settled: bool
    moves_map: bool


class Seen(NamedTuple):
    """The scans that have just met the enclosures, and how each sighting fared, in their order."""

    scans: list[tuple[Node, Scan]]
    outcomes: list[float]
    rebuilt: list[int]  # slots whose past was outvoted, and whose estimate must start again

    @property
    def accepted(self) -> NDArray[np.bool_]:
        return np.less(self.outcomes, MISSED)

    @property
    def informative(self) -> int:
        """How many the map's own kernel solved."""
        return self.outcomes.count(SOLVED) + self.outcomes.count(DISSENTS)


class Scheme(ABC):
    """Built with `(config, landmark_map, counts, warnings)`, then `restart`ed."""

    lag: int  # ticks for which a scan waits before it meets the enclosures

    @abstractmethod
    def restart(self, pose: Pose) -> None:
        """Forget the poses and keep the map. The next window starts at index 0, at `pose`."""

    @abstractmethod
    def solve_pose(self, window: Window, relocation: Relocation | None) -> Ego:
        """Once a tick. A solve that fails keeps the last estimate and counts `failed_solves`."""

    @abstractmethod
    def update_map(self, window: Window, seen: Seen) -> int:
        """Write estimates to the map; returns how many landmarks were informative.

        Once a tick after `solve_pose`, and again on the same window when the estimator is flushed.
        """

    def export(self) -> dict[str, Array]:
        """What a saved map must hold beyond each landmark's own record."""
        return {}

    def restore(self, arrays: dict[str, Array], slots: list[int]) -> None:  # noqa: B027
        """The map has been loaded, its i-th landmark into `slots[i]`.

        `arrays` holds what `export` gave, if this scheme saved the map.
        """
