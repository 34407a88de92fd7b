"""The landmark MHE for bearings, with the noise variables minimised out, as CasADi functions:

min  2 η^M Ū |l - prior|² + Σ w_j 2qr / (2q + r) |(l - p_j) / |l - p_j| - y_j|²
"""

from __future__ import annotations

from functools import lru_cache

import casadi as ca

from mhe_slam_ros.core.kernels.symbolic import (
    Expr,
    Fields,
    Layout,
    inverse,
    length,
    rotated,
    subroutine,
    symmetric,
    upper,
)
from mhe_slam_ros.core.models.residuals import SightingResidual
from mhe_slam_ros.core.paper import gate
from mhe_slam_ros.core.paper.enclosures import corner_symbols
from mhe_slam_ros.core.paper.gate import SETTINGS, WEIGHED
from mhe_slam_ros.core.paper.plane import is_positive_definite
from mhe_slam_ros.core.paper.problem import ESTIMATE_ROW, ITERATIONS, SMALL_STEP
from mhe_slam_ros.core.paper.rays import OFFSET_VAR_THETA, OFFSET_VAR_XY, RAY_ROW, crossing
from mhe_slam_ros.core.paper.readings import UNIT_VECTOR, Noise
from mhe_slam_ros.core.solve.gauss_newton import iterated

# A `solution` that is not NaN is taken as it is.
REQUEST = Layout(rays=1, is_ready=1, solution=2)
# `measured` is the strength by the rays as they were measured, and `excess` their misfits beyond
# their limits. All after `measured` is zero unless the gate has let the window in.
RESULT = Layout(
    measured=1,
    is_solved=1,
    strength=1,
    excess=1,
    is_too_costly=1,
    has_failed=1,
    is_good=1,
    estimate=ESTIMATE_ROW.size,
)
# Over the rays, at the solution. `spread` is the covariance of the gradient, and `effects` what
# is left at `clock` of the effects of earlier poses' errors on that.
_SUMS = Layout(hessian=3, spread=3, information=3, cost=1, energy=1, excess=1, effects=6, clock=1)


@lru_cache
def update_function(capacity: int, polygons: int) -> ca.Function:
    """(rays in the order of their ticks, `REQUEST`, prior, corners, `SETTINGS`) -> `RESULT`.

    Rays beyond those in the request have no weight, but must be finite.
    """
    rays, request = ca.MX.sym("rays", RAY_ROW.size, capacity), ca.MX.sym("request", REQUEST.size)
    prior, settings = ca.MX.sym("prior", ESTIMATE_ROW.size), ca.MX.sym("settings", SETTINGS.size)
    corners, asked = ca.MX.sym("corners", corner_symbols(polygons).shape), REQUEST.fields(request)
    is_used = asked["rays"] > ca.DM(range(capacity)).T
    weigh = gate.weighing(polygons).map(capacity, [False, False, True, True])
    weighed = weigh(rays, is_used, corners, settings)
    measured = gate.strength(ca.sum2(weighed[WEIGHED["information"], :]))

    given = [rays, ca.MX.sym("weighed", weighed.shape), prior, request, corners, settings]
    solve = ca.Function.if_else(
        "maybe_solve",
        ca.Function("solve", given, [_solved(*given)]),
        ca.Function("skip", given, [ca.MX.zeros(RESULT.size - 1)]),
    )
    passes = asked["is_ready"] * (measured > settings[SETTINGS["arrival"]])
    result = ca.vertcat(measured, solve(passes, rays, weighed, *given[2:]))
    return ca.Function("triangulation", [rays, request, prior, corners, settings], [result])


def _solved(
    rays: Expr, weighed: Expr, prior: Expr, request: Expr, corners: Expr, settings: Expr
) -> Expr:
    capacity, arrival = rays.shape[1], settings[SETTINGS["arrival"]]
    guess, weights = prior[ESTIMATE_ROW["position"]], weighed[WEIGHED["weight"], :]
    of_line, nearest = crossing()
    lines = of_line.map(capacity, [False, False, True])(rays, weights, guess)
    start, solution = nearest(ca.sum2(lines), guess, arrival)[:2], request[REQUEST["solution"]]

    lines_of_sight = ca.vertcat(rays[RAY_ROW["origin"], :], weighed[WEIGHED["angle"], :], weights)
    data = (lines_of_sight, guess, arrival)
    place = iterated(_descent(capacity), start, data, SMALL_STEP, ITERATIONS)
    place = ca.if_else(solution[0] < ca.inf, solution, place)
    sums = _summing().fold(capacity)(
        ca.DM.zeros(_SUMS.size), ca.vertcat(rays, weighed, ca.repmat(place, 1, capacity))
    )
    return _conclusion()(sums, place, prior, ca.mmax(ca.fabs(corners) < ca.inf), settings)


def _descent(capacity: int) -> ca.Function:
    """(place, each ray's origin, angle and weight, the prior, its weight) -> the step, its size."""
    place, ray = ca.SX.sym("place", 2), ca.SX.sym("ray", 4)
    error, _, jacobian = SightingResidual.at(UNIT_VECTOR, ca.vertcat(ray[:2], 0), place, ray[2])
    terms = ray[3] * ca.vertcat(upper(jacobian.T @ jacobian), jacobian.T * error)
    of_ray = subroutine("ray", [place, ray], [terms, ca.norm_2(jacobian)])

    sums, steepest, offset, arrival = inputs = [ca.SX.sym("input", size) for size in (5, 1, 2, 1)]
    step = -inverse(symmetric(sums[:3]) + arrival * ca.DM.eye(2)) @ (sums[3:] + arrival * offset)
    # The model holds only so far as the lines of sight do not swing much.
    trusted, size = 0.5 / steepest, ca.norm_2(step)
    of_sums = subroutine("step", inputs, [step * trusted / ca.fmax(size, trusted), size])

    place, prior, arrival = ca.MX.sym("place", 2), ca.MX.sym("prior", 2), ca.MX.sym("arrival")
    rays = ca.MX.sym("rays", 4, capacity)
    terms, slopes = of_ray.map(capacity, [True, False])(place, rays)
    outputs = of_sums(ca.sum2(terms), ca.mmax(slopes), place - prior, arrival)
    return ca.Function("descent", [place, rays, prior, arrival], outputs)


def _summing() -> ca.Function:
    """(`_SUMS`, a ray with its `WEIGHED` and the solution) -> `_SUMS`"""
    (so_far, sums), (ray_row, ray) = _SUMS.symbols("sums"), RAY_ROW.symbols("ray")
    (weighed_row, weighed), place = WEIGHED.symbols("weighed"), ca.SX.sym("place", 2)
    distance, weight = length(place - ray["origin"]), weighed["weight"]
    direction = (place - ray["origin"]) / distance
    jacobian = rotated(direction, [0, 1]) / distance
    misfit = ca.norm_2(direction - ray["vector"])
    _, variance = Noise.of_row(ray["seen"]).variances(ray["offset"][OFFSET_VAR_THETA])
    variance += ray["offset"][OFFSET_VAR_XY] / distance**2

    # The poses are held fixed, but they are wrong, and alike in neighbouring ticks.
    pull = weight * jacobian
    effects = pull @ (jacobian.T @ ca.reshape(ray["shifts"], 2, 3) + ray["swings"].T)
    earlier = ca.exp(-ca.fabs(ray["clock"] - sums["clock"])) * ca.reshape(sums["effects"], 2, 3)
    by_poses = effects @ (effects + earlier).T + earlier @ effects.T
    added: Fields = {
        "hessian": upper(pull @ jacobian.T),
        "spread": upper(variance * pull @ pull.T + by_poses),
        "information": gate.information(direction, weighed["detection"]),
        "cost": weight * misfit**2,
        "energy": weighed["discount"] * weighed["limit"] ** 2,
        "excess": (weight > 0) * ca.fmax(misfit - weighed["limit"], 0),
    }
    fields = {name: sums[name] + added[name] for name in added}
    fields |= {"effects": earlier + effects, "clock": ray["clock"]}
    return subroutine(
        "sums", [so_far, ca.vertcat(ray_row, weighed_row, place)], [_SUMS.pack(fields)]
    )


def _conclusion() -> ca.Function:
    """The estimate, and whether Proposition 1 covers it: a `RESULT` without its first field."""
    (sums_row, sums), (prior_row, prior) = _SUMS.symbols("sums"), ESTIMATE_ROW.symbols("prior")
    (settings_row, settings), place = SETTINGS.symbols("settings"), ca.SX.sym("place", 2)
    weights, arrival, is_bounded = gate.weights_of(settings), settings["arrival"], ca.SX.sym("is")
    strength = gate.strength(sums["information"])
    ceiling = weights.cost_ceiling(settings["ticks"], prior["bound"], sums["energy"])
    is_informative = strength > arrival
    is_too_costly = sums["cost"] + arrival * ca.sumsqr(place - prior["position"]) > ceiling

    # From the noise of the rays, the error of the poses, and the error of the prior.
    gain = inverse(symmetric(sums["hessian"]) + arrival * ca.DM.eye(2))
    spread = symmetric(sums["spread"]) + arrival**2 * ca.reshape(prior["covariance"], 2, 2)
    covariance = symmetric(upper(gain @ spread @ gain))
    is_sound = is_positive_definite(*ca.vertsplit(upper(covariance)))
    estimate = prior | {
        "position": place,
        "covariance": covariance,
        "bound": ca.if_else(is_bounded, weights.bound(ceiling, sums["energy"], strength), ca.inf),
        "informativity": prior["informativity"] + 1,
    }
    result = {
        "measured": 0,
        "is_solved": 1,
        "strength": strength,
        "excess": sums["excess"],
        "is_too_costly": is_informative * is_too_costly,
        "has_failed": ca.logic_not(strength <= arrival) * (1 - is_sound),  # so with a NaN too
        "is_good": is_informative * is_sound * (1 - is_too_costly),
        "estimate": ESTIMATE_ROW.pack(estimate),
    }
    inputs = [sums_row, place, prior_row, is_bounded, settings_row]
    return subroutine("conclusion", inputs, [RESULT.pack(result)[1:]])
