"""What the estimator asks of a scheme, and the values that pass between them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from math import inf
from typing import NamedTuple

import numpy as np

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array, Mask, Pose
from mhe_slam_ros.core.map.record import DISAGREES, GATED, SOLVED
from mhe_slam_ros.core.sets.disc_set import DiscSet
from mhe_slam_ros.core.window.readings import Sightings, Window

UPPER = np.triu_indices(3)
FULL = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])  # a symmetric matrix from its upper triangle
GUESS_COVARIANCE = np.diag([CONSTANTS.guess_sigma_xy] * 2 + [CONSTANTS.guess_sigma_theta]) ** 2


class Poses(NamedTuple):
    """The solved window. A state is x, y, θ, then the covariance as xx, xy, xθ, yy, yθ, θθ.

    Headings are continuous, not wrapped.
    """

    states: Array  # a row for each tick; landmarks are mapped from these
    tick: int  # of the last row
    newest: Array  # the state to publish, which the map may have steered too
    theory_bound: float = inf
    is_guess: bool = False  # the robot has yet to find itself in its map
    uses_map: bool = False  # the pose rests on the map, so the map should narrow its set too
    local_covariance: Array | None = None  # of a pose within a submap, if there are any

    def at(self, tick: int) -> Array:
        return self.states[tick - self.tick - 1]


class Relocation(NamedTuple):
    """The newest pose, found afresh from fixes and anchors because the history cannot be trusted.

    One comes in each tick that brings news while the pose is being located, at the start too.
    `settled` marks the last. That one `is_first` if the landmarks mapped until then owe their frame
    to a guess, and it `moves_map` if that frame turns out to be wrong.
    """

    pose: Pose
    covariance: Array
    settled: bool
    has_position: bool = True  # and not a heading alone
    is_first: bool = False
    moves_map: bool = False
    drops_map: bool = False  # they were mapped with a sensor that has proved wrong


class Outcomes(NamedTuple):
    """The sightings that have just met their landmarks, and how each one fared, in their order."""

    sightings: list[Sightings]
    sensor_sets: list[DiscSet]
    codes: list[float]
    rebuilt: list[int]  # slots whose past was outvoted, and whose estimate must start again

    @property
    def accepted(self) -> Mask:
        return np.less(self.codes, GATED)

    @property
    def informative(self) -> int:
        """How many the landmark kernel solved."""
        return self.codes.count(SOLVED) + self.codes.count(DISAGREES)


class Scheme(ABC):
    """It is `restart`ed before its first tick."""

    lag: int  # ticks for which sightings wait before they meet their landmarks

    @abstractmethod
    def restart(self, pose: Pose) -> None:
        """Forget the poses and keep the map. The next window starts at tick 0, at `pose`."""

    @abstractmethod
    def solve_poses(self, window: Window, relocation: Relocation | None) -> Poses:
        """Once a tick. A solve that fails keeps the last estimate and counts `failed_solves`."""

    def refused(self, sightings: Sightings) -> Mask | None:
        """Those that the scheme's own gate has turned away, if it has one."""
        return None

    def update_map(self, window: Window, outcomes: Outcomes) -> int:
        """Write the scheme's own estimates to the map; returns how many were informative.

        Once a tick after `solve_poses`, and again on the same window when the estimator is flushed.
        """
        return outcomes.informative

    def catch_up(self, window: Window) -> None:  # noqa: B027
        """A flush: solve what was put off. The sightings `window.arrived` came after the tick."""

    def forget(self, slots: list[int]) -> None:  # noqa: B027
        """These landmarks are about to leave the map."""

    def export(self) -> dict[str, Array]:
        """What a saved map must hold beyond each landmark's own record."""
        return {}

    def restore(self, arrays: dict[str, Array], slots: list[int]) -> None:  # noqa: B027
        """The map has been loaded, its i-th landmark into `slots[i]`.

        `arrays` holds what `export` gave, if this scheme saved the map.
        """
