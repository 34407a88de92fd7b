"""Proposition 1 for the pose, as a number."""

from __future__ import annotations

from itertools import accumulate
from math import hypot, inf

from mhe_slam_ros.core.paper.problem import PaperProblem


def pose_bound(problem: PaperProblem, cost: float, previous_bound: float, strength: float) -> float:
    """The bound on the norm of the error in (x, y, θ), for a solution that reached `cost`."""
    weights = problem.model.pose
    noise_energy = float(problem.discounts @ problem.terms["limit"] ** 2)
    ceiling = weights.cost_ceiling(problem.ticks, previous_bound, noise_energy)
    if strength <= 0 or not cost <= ceiling:
        return inf
    return weights.bound(ceiling, noise_energy, strength)


def pose_strength(problem: PaperProblem) -> float:
    """u, from the newest heading fix and the newest position fix; zero without both.

    Two trajectories differ at a fix by at most |Δξ| + |Δŷ|. From there each step adds its |Δv|,
    and a difference in heading adds to the one in position by the length of the step. So the
    newest poses differ by at most G z, where z holds those norms, and u = 1 / λmax(G W⁻¹ Gᵀ).
    With a full fix at every tick, that is 1 / (|A|² (1/q + 1/r) + 1/q).
    """
    terms, kinds, weights = problem.terms, problem.kinds, problem.model.pose
    headings, positions = terms[kinds.headings], terms[kinds.positions]
    if not len(headings) or not len(positions):
        return 0.0
    heading_at, position_at = int(headings["tick"][-1]), int(positions["tick"][-1])
    ticks = problem.ticks
    ages = [weights.discount ** (tick + 1 - ticks) for tick in range(ticks)]

    levers = [0.0] * position_at + abs(terms["offset"][kinds.moves][position_at:]).tolist()
    levers[position_at] += abs(positions["offset"][-1])
    levers_up_to = list(accumulate(levers))
    all_levers = levers_up_to[-1]

    # Each column of G: its effect on position and on heading, and its entry of W⁻¹.
    columns = [
        (all_levers, 1.0, ages[heading_at] / weights.detection),
        (1.0, 0.0, ages[position_at] / weights.detection),
    ]
    for tick in range(min(heading_at, position_at), ticks):
        slack = ages[tick] / weights.noise
        if tick >= position_at:
            columns.append((1.0, 0.0, slack))
        if tick >= heading_at:
            columns.append((all_levers - levers_up_to[tick], 1.0, slack))
        else:
            columns.append((levers_up_to[tick], 0.0, slack))

    xx = sum(position * position * slack for position, _, slack in columns)
    xy = sum(position * heading * slack for position, heading, slack in columns)
    yy = sum(heading * heading * slack for _, heading, slack in columns)
    return float(2 / (xx + yy + hypot(xx - yy, 2 * xy)))
