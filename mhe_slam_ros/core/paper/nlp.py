"""The paper's nonlinear programs as it writes them, noise variables and all, solved by IPOPT.

A noise limit bounds all that separates a measurement from its noise-free value, ξ and the misfit
ŷ - y together. A limit on ξ alone would bind nothing, since the misfit could take up the rest.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from mhe_slam_ros.core.faults.notices import Notices
from mhe_slam_ros.core.geometry import Array, wrap
from mhe_slam_ros.core.kernels.symbolic import Expr, Fields, Layout, length, rotated, unit
from mhe_slam_ros.core.paper.plane import Points, as_pairs, as_points
from mhe_slam_ros.core.paper.problem import PaperProblem, Tuning, Unknowns
from mhe_slam_ros.core.paper.theory import Weights
from mhe_slam_ros.core.solve.gauss_newton import SolveError

_TERM = Layout(offset=2, turn=1, value=2, anchor=2, discount=1)
_RAY = Layout(origin=2, vector=2, discount=1)
_PROGRAMS_KEPT = 32
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-10,
        "bound_relax_factor": 0.0,
        "mu_init": 1e-4,
        "max_iter": 200,
        "option_file_name": "",  # or a stray ipopt.opt in the working folder would be obeyed
    },
}
# Far from the origin, rounding stops the iterations before they reach `tol`.
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
# CasADi catches a Ctrl-C that comes during a solve, and leaves only this trace of it.
_INTERRUPTED = ("NonIpopt_Exception_Thrown", "User_Requested_Stop")


class InfeasibleError(SolveError):
    """Nothing meets a problem's constraints."""


def report_failure(notices: Notices, problem: str, error: SolveError) -> None:
    notices.count("failed_solves")
    if isinstance(error, InfeasibleError):
        notices.count("infeasible_solves")
        notices.warn(
            f"infeasible {problem}",
            f"a {problem} problem is infeasible: nothing meets 'workspace' and the noise "
            "limits together, so the last estimate stands; check both",
        )


class _Shape(NamedTuple):
    """What a window's program depends on, beside its parameters."""

    ticks: int
    landmarks: int
    terms: tuple[tuple[str, int, int], ...]  # kind, tick and landmark


class _Program:
    """Collects one NLP. Its variables are the states, then the noises."""

    def __init__(self, model: Tuning, states: Expr, prior_cost: Expr) -> None:
        self._is_constrained = model.limits_are_constraints
        self._variables = [states]
        self._cost = prior_cost
        self._dynamics: list[Expr] = []
        self._errors: list[Expr] = []

    def step(self, weights: Weights, discount: Expr, predicted: Expr, following: Expr) -> None:
        """x⁺ = f(x, u) + v"""
        noise = self._noise(predicted.numel())
        self._dynamics.append(following - (predicted + noise))
        self._cost += discount * 2 * weights.noise * ca.sumsqr(noise)
        self._errors.append(noise)

    def output(self, weights: Weights, discount: Expr, predicted: Expr, measured: Expr) -> None:
        """ŷ = h(x) + ξ"""
        noise = self._noise(predicted.numel())
        misfit = predicted + noise - measured
        penalty = 2 * weights.noise * ca.sumsqr(noise) + weights.output * ca.sumsqr(misfit)
        self._cost += discount * penalty
        self._errors.append(predicted - measured)

    def finish(self, parameters: Expr) -> None:
        limited = [ca.sumsqr(error) for error in self._errors if self._is_constrained]
        program = {
            "x": ca.vertcat(*self._variables),
            "p": parameters,
            "f": self._cost,
            "g": ca.vertcat(*self._dynamics, *limited),
        }
        self._solver = ca.nlpsol("mhe", "ipopt", program, _OPTIONS)

    def solve(self, start: Array, parameters: Array, box: Array, limits: Array) -> Array:
        """The states. `box` has the least and the greatest value of each."""
        noises = np.zeros(self._solver.size1_in("x0") - len(start))
        equalities = np.zeros(sum(each.numel() for each in self._dynamics))
        most = limits**2 if self._is_constrained else np.zeros(0)
        result = self._solver(
            x0=np.append(start, noises),
            p=parameters,
            lbx=np.append(box[:, 0], noises - np.inf),
            ubx=np.append(box[:, 1], noises + np.inf),
            lbg=np.append(equalities, np.full(len(most), -np.inf)),
            ubg=np.append(equalities, most),
        )
        status = self._solver.stats()["return_status"]
        if status in _INTERRUPTED:
            raise KeyboardInterrupt
        if status == "Infeasible_Problem_Detected":
            raise InfeasibleError(status)
        if status not in _SOLVED:
            raise SolveError(status)
        states: Array = result["x"].full()[: len(start), 0]
        return states

    def _noise(self, size: int) -> Expr:
        self._variables.append(ca.SX.sym("noise", size))
        return self._variables[-1]


class Ipopt:
    """Building a program takes longer than solving it, so the recent ones are kept."""

    def __init__(self, model: Tuning) -> None:
        self._model = model
        self._window_program = lru_cache(_PROGRAMS_KEPT)(self._build_window)
        self._landmark_program = lru_cache(_PROGRAMS_KEPT)(self._build_landmark)
        self._box = np.array(model.workspace or (-np.inf, np.inf) * 2).reshape(2, 2)

    def solve_window(self, problem: PaperProblem, start: Unknowns) -> Unknowns:
        terms, landmarks = problem.terms, len(start.landmarks)
        structure = tuple(
            (kind, tick, landmark)
            for kind, rows in problem.kinds._asdict().items()
            for tick, landmark in terms[["tick", "landmark"]][rows].tolist()
        )
        program = self._window_program(_Shape(problem.ticks, landmarks, structure))
        offsets, values, anchors = (as_pairs(terms[name]) for name in ("offset", "value", "anchor"))
        data = np.column_stack([offsets, terms["turn"], values, anchors, problem.discounts])
        priors = as_pairs(problem.landmark_priors["position"])
        pose_box = np.vstack([self._box, (-np.inf, np.inf)])
        states = program.solve(
            np.append(start.poses, as_pairs(start.landmarks)),
            np.concatenate([problem.prior, priors.ravel(), data.ravel()]),
            np.vstack([pose_box] * len(start.poses) + [self._box] * landmarks),
            terms["limit"],
        )
        poses, places = np.split(states, [start.poses.size])
        return Unknowns(poses.reshape(-1, 3), as_points(places.reshape(-1, 2)))

    def solve_landmark(
        self, ticks: int, prior: complex, start: complex, rays: Points, terms: Array
    ) -> complex:
        """`rays` has each origin and unit vector, and `terms` each discount and noise limit."""
        data = np.column_stack([as_pairs(rays).reshape(-1, 4), terms[:, 0]])
        x, y = self._landmark_program(ticks, len(rays)).solve(
            np.array([start.real, start.imag]),
            np.append([prior.real, prior.imag], data),
            self._box,
            terms[:, 1],
        )
        return complex(x, y)

    def _build_window(self, shape: _Shape) -> _Program:
        model = self._model
        poses, prior = ca.SX.sym("poses", 3, shape.ticks + 1), ca.SX.sym("prior", 3)
        places, guesses = (ca.SX.sym(name, 2, shape.landmarks) for name in ("places", "guesses"))
        prior_error = ca.vertcat(poses[:2, 0] - prior[:2], wrap(poses[2, 0] - prior[2], ca))
        prior_cost = model.pose.arrival(shape.ticks) * ca.sumsqr(prior_error)
        prior_cost += model.landmark.arrival(shape.ticks) * ca.sumsqr(places - guesses)
        program = _Program(model, ca.veccat(poses, places), prior_cost)

        rows = []
        for kind, tick, landmark in shape.terms:
            row, term = _TERM.symbols("term")
            rows.append(row)
            place = places[:, landmark] if kind == "sightings" else term["anchor"]
            self._add_term(program, kind, term, poses[:, tick : tick + 2], place)
        program.finish(ca.veccat(prior, guesses, *rows))
        return program

    def _add_term(
        self, program: _Program, kind: str, term: Fields, poses: Expr, landmark: Expr
    ) -> None:
        """`poses` holds the term's own pose and the next."""
        model, discount, value = self._model, term["discount"], term["value"]
        weights = model.landmark if kind == "sightings" else model.pose
        position = poses[:2, 0] + rotated(term["offset"], unit(poses[2, 0]))
        heading = poses[2, 0] + term["turn"]
        if kind == "turns":
            program.step(weights, discount, heading, poses[2, 1])
        elif kind == "moves":
            program.step(weights, discount, position, poses[:2, 1])
        elif kind == "headings":
            program.output(weights, discount, heading, heading - wrap(heading - value[0], ca))
        elif kind == "positions":
            program.output(weights, discount, position, value)
        else:
            seen = rotated(landmark - position, unit(-heading))
            scale = length(seen) if model.readings.are_unit_vectors else 1.0
            program.output(weights, discount, seen / scale, value)

    def _build_landmark(self, ticks: int, count: int) -> _Program:
        """In the map's frame: the poses are fixed, and no weight prefers a direction."""
        weights = self._model.landmark
        place, prior = ca.SX.sym("place", 2), ca.SX.sym("prior", 2)
        program = _Program(self._model, place, weights.arrival(ticks) * ca.sumsqr(place - prior))
        rows, rays = zip(*(_RAY.symbols("ray") for _ in range(count)), strict=True)
        for ray in rays:
            seen = place - ray["origin"]
            program.output(weights, ray["discount"], seen / length(seen), ray["vector"])
        program.finish(ca.vertcat(prior, *rows))
        return program
