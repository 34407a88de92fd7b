"""The errors that readings share, which no number of them averages out."""

from __future__ import annotations

import math

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.envelope import rounded
from mhe_slam_ros.calibrate.figures import reported_sigma, stated_figure
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.calibrate.study import Study
from mhe_slam_ros.core.geometry import Array, Indices


def bias_figures(fit: Smoother, studied: Study) -> dict[str, float]:
    """Where the reference cannot show all of such an error, a stated one is not lowered."""
    samples, variances = fit.problem.samples, {}
    if samples.sightings:
        variances["landmarks.sigma_bias"] = _of_sightings(fit, studied)
    if samples.positions:
        variances["pose.sigma_bias"] = _of_fixes(fit, studied.reference)
    sigmas = {name: math.sqrt(variance) for name, variance in variances.items()}
    return {
        name: rounded(each) * (each > constants.SMALLEST_SIGMA) for name, each in sigmas.items()
    }


def _of_sightings(fit: Smoother, studied: Study) -> float:
    """How far the passes by a landmark disagree, and how far a flaw has moved the map."""
    problem, seen = fit.problem, fit.problem.samples.sightings
    spells = _spells(seen.stamps)
    passes, groups = np.unique(seen.landmarks * (spells.max() + 1) + spells, return_inverse=True)
    owners = passes // (spells.max() + 1)
    # A landmark that is not known lies amid its passes, and takes up that share of their errors.
    left = 1 - ~problem.known_landmarks[owners] / np.bincount(owners)[owners]
    variance = _variance_between(fit, "landmarks.", slice(3, 5), groups, left)
    if not studied.is_one_map:
        return max(variance, problem.samples.config.landmarks.sigma_bias**2)
    moved = fit.state.landmarks - studied.best.state.landmarks
    return variance + float(np.median(np.square(moved).mean(axis=1)))


def _of_fixes(fit: Smoother, reference: str) -> float:
    """Their steady error and their wander, or what is claimed for them beyond their scatter."""
    samples, by, source = fit.problem.samples, fit.state.corrections, "pose.sigma_xy"
    claimed = reported_sigma(fit, source)
    if reference in ("truth", "anchors"):
        spells, groups = np.unique(_spells(samples.positions.stamps), return_inverse=True)
        seen = _variance_between(fit, source, slice(0, 2), groups, np.ones(len(spells)))
        seen += (by.bias_x**2 + by.bias_y**2) / 2
    else:
        seen = samples.config.pose.sigma_bias**2
        claimed = max(claimed, stated_figure(samples.config, [source])[0])
    is_beyond = claimed > constants.CLEARLY_MORE * fit.sigmas[source]
    return max(seen, (claimed**2 - fit.sigmas[source] ** 2) * is_beyond)


def _spells(stamps: Array) -> Indices:
    return ((stamps - stamps.min()) // constants.SPELL_SECONDS).astype(np.intp)


def _variance_between(
    fit: Smoother, sources: str, place: slice, groups: Indices, left: Array
) -> float:
    """Of a shift of `place` that the terms of each group share; 0 if noise would explain it.

    `left` is the share of that variance which shows in each group's residuals.
    """
    informations, pulls, coarsest = np.zeros((len(left), 2, 2)), np.zeros((len(left), 2)), 0.0
    for source, terms in fit.problem.terms(fit.state).items():
        if source.startswith(sources):
            weights = fit.residuals[source].trust / fit.each_sigma(source) ** 2
            hessians, gradients = terms._replace(weights=weights[:, None]).blocks()
            np.add.at(informations, groups, hessians[:, place, place])
            np.add.at(pulls, groups, gradients[:, place])
            coarsest = max(coarsest, 1 / np.median(np.einsum("nii->n", hessians[:, place, place])))
    precisions, axes = np.linalg.eigh(informations)
    left = np.broadcast_to(left[:, None], precisions.shape)
    shows = (precisions > 1e-3 / coarsest) & (left > 0)
    if not shows.any():
        return 0.0
    noises = 1 / precisions[shows]
    squares = (np.einsum("gij,gi->gj", axes, pulls)[shows] * noises) ** 2 / left[shows]
    # All count alike that tell more than one reading, or a camera's sharp bearings would hide the
    # error of its ranges.
    weights = 1 / (noises + coarsest) ** 2
    excess, by_chance = (
        weights @ (squares - noises),
        math.sqrt(2) * np.linalg.norm(weights * noises),
    )
    return float(excess / weights.sum() * (excess > constants.BIAS_STANDARD_ERRORS * by_chance))
