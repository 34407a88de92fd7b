"""A simulated planar robot among landmarks: seeded, and with no ROS in it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mhe_slam_ros.sim.options import SCENARIOS, Options

if TYPE_CHECKING:
    from mhe_slam_ros.sim.simulation import Simulation

__all__ = ["SCENARIOS", "Options", "simulate"]


def simulate(scenario: str, seed: int = 0, **options: Any) -> Simulation:
    """One run of `scenario`. `Options` lists the keywords; a wrong one raises `InputError`."""
    # Imported here, so that `mhe-slam --help` does not wait for numpy.
    from mhe_slam_ros.sim.simulation import Simulation
    from mhe_slam_ros.sim.worlds import build_world

    chosen = Options.from_dict({"seed": seed, **options})
    return Simulation(build_world(scenario, chosen.seed), chosen)
