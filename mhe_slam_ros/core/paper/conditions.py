"""The horizon condition, u > 2 η^M Ū, under which the bounds contract."""

from __future__ import annotations

from collections.abc import Callable
from math import floor, inf, log10

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.limits import MAX_HORIZON
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.core.paper.theory import Weights


def check_horizons(config: Config, notices: Notices) -> None:
    """At start-up the motion is unknown, so each u is the best that any motion could give."""
    pose = Weights.of(config.paper.pose)
    standing_still = 1 / (1 / pose.output + 2 / pose.noise)
    check_pose(pose, config.horizon, standing_still, notices)

    if MODELS[config.landmarks.model].has_range or config.scheme == "coupled":
        return
    landmark, nearest = Weights.of(config.paper.landmarks), config.landmarks.min_range

    def best_strength(ticks: int) -> float:
        """Of one ray a tick, all at the least range and at right angles to each other."""
        discounts = (1 - landmark.discount**ticks) / (1 - landmark.discount)
        weaker_axis = min(discounts / 2, discounts - 1)
        return landmark.detection * weaker_axis / max(nearest, 1e-9) ** 2

    names = ("landmarks.horizon", "paper.landmarks.prior_weight")
    failure = _failure(landmark, config.landmarks.horizon, best_strength, names)
    if failure:
        notices.warn("landmark condition", f"no landmark can be mapped: {failure}")


def check_pose(weights: Weights, ticks: int, strength: float, notices: Notices) -> None:
    failure = _failure(weights, ticks, lambda _: strength, ("horizon", "paper.pose.prior_weight"))
    if failure:
        notices.warn("pose condition", f"the pose's theory bound may grow for ever: {failure}")


def report_closed_gate(weights: Weights, ticks: int, best: float, notices: Notices) -> None:
    """For a run in which no window has passed; `best` is the highest u so far."""
    remedy = "move across the lines of sight"
    if best > 1e-9:
        remedy += (
            ", lengthen 'landmarks.horizon', or set 'paper.landmarks.prior_weight' to "
            f"{_prior_weight_for(weights, ticks, best):g} or less"
        )
    notices.warn(
        "landmark condition",
        "no landmark's window has been informative so far: the horizon condition asks for "
        f"u > {weights.arrival(ticks):.2g}, and the best had {max(best, 0.0):.2g}; {remedy}",
    )


def _failure(
    weights: Weights, ticks: int, strength: Callable[[int], float], names: tuple[str, str]
) -> str | None:
    """What fails and what would meet it; None if the condition holds."""
    if strength(ticks) > weights.arrival(ticks):
        return None
    horizon_name, weight_name = names
    longer = range(ticks + 1, MAX_HORIZON + 1)
    enough = next((each for each in longer if strength(each) > weights.arrival(each)), inf)
    remedies = [f"'{horizon_name}' to {enough} or more"] if enough < inf else []
    if strength(ticks) > 0:
        lighter = _prior_weight_for(weights, ticks, strength(ticks))
        remedies.append(f"'{weight_name}' to {lighter:g} or less")
    return (
        f"the horizon condition fails, as 2 eta^M U = {weights.arrival(ticks):.3g} is not below "
        f"u = {strength(ticks):.3g}; set " + ", or ".join(remedies or [f"'{weight_name}' lower"])
    )


def _prior_weight_for(weights: Weights, ticks: int, strength: float) -> float:
    """The largest Ū of two digits that meets the condition."""
    most = 0.999 * weights.prior * strength / weights.arrival(ticks)
    unit = 10.0 ** (floor(log10(most)) - 1)
    return floor(most / unit) * unit
