"""From residuals to the sigmas and limits of fixes and sightings."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from mhe_slam_ros.calibrate import constants
from mhe_slam_ros.calibrate.constants import LIMIT_MARGIN, MIN_FREEDOM
from mhe_slam_ros.calibrate.envelope import covering, end_of_tail, error_sizes, left_out, rounded
from mhe_slam_ros.calibrate.growth import Growth, range_causes
from mhe_slam_ros.calibrate.samples import nearest
from mhe_slam_ros.calibrate.smoother import Smoother
from mhe_slam_ros.calibrate.study import Study
from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Array
from mhe_slam_ros.core.models.sensor import worsened


def reading_figures(
    fit: Smoother, growths: Mapping[str, Growth], studied: Study, groups: Collection[str]
) -> tuple[dict[str, float], list[str]]:
    """Those that the recording determines, and warnings about them."""
    figures: dict[str, float] = {}
    warnings, kept = [], []
    # The map and the path swallow part of a flaw that is not corrected. The best fit's do not.
    unmended = _errors_at(fit, *studied.best.state[:2])
    second_opinion = _second_opinion(fit, studied)
    for source, residuals in fit.residuals.items():
        if source.split(".")[0] not in {*groups} - {"odometry"}:
            continue
        curve, least = _Curve(fit, source, growths.get(source)), least_sigma(fit, source)
        name, sigmas = source.replace("sigma_", "limit_"), curve.sigmas.copy()
        if residuals.freedom < MIN_FREEDOM and least <= sigmas[0]:
            continue
        sigmas[0] = max(sigmas[0], least)
        floor, is_sighting = CONSTANTS.gate_sigmas * sigmas, source.startswith("landmarks.")
        # Short maps miss the errors that depend on the viewpoint, and fixes hide their own wander.
        sees_all = studied.is_one_map if is_sighting else studied.reference in ("truth", "anchors")
        stated_sigmas, stated_limits = (
            curve.stated(each) * (not sees_all) for each in (source, name)
        )
        if is_sighting and curve.mean(stated_sigmas) > curve.mean(sigmas):
            sigmas = stated_sigmas
            kept.append(source)

        sizes = error_sizes(residuals)
        is_noise = sizes <= end_of_tail(sizes, constants.TAIL_SIGMAS)
        sizes *= fit.each_sigma(source)
        needs = LIMIT_MARGIN * np.maximum(sizes, unmended[source] * (residuals.trust > 0.5))
        if source in second_opinion:
            most = constants.SECOND_OPINION * needs[is_noise].max(initial=0.0)
            needs = np.maximum(needs, second_opinion[source].clip(max=most))
        needs += _steady_error(fit) * (source == "pose.sigma_xy")
        limits = curve.covering(curve.for_limit(needs, sigmas) * is_noise, floor)
        if curve.is_above(stated_limits, limits):
            limits = stated_limits
            kept.append(name)
        else:
            limits = curve.covering(curve.causes @ stated_limits, limits)
        figures |= curve.named(source, sigmas) | curve.named(name, limits)
        warnings += left_out(name, curve.for_limit(sizes, sigmas) > curve.causes @ limits)
    for group, lacking in (("landmarks.", "fixes or anchors"), ("pose.", "truth or anchors")):
        if names := ", ".join(name for name in kept if name.startswith(group)):
            warnings.append(f"without {lacking}, {names} cannot be lowered: left as given")
    return figures, warnings


class _Curve:
    """A sigma or a limit of one source, as a constant and, for a sighting, what its range adds."""

    def __init__(self, fit: Smoother, source: str, growth: Growth | None) -> None:
        samples, by = fit.problem.samples, fit.state.corrections
        self._samples, self._source, self._grows = samples, source, growth is not None
        self.causes = np.ones((len(fit.shapes[source]), 1))
        self._parts = [source.rpartition("_")[2]]
        # The fit has errors of length as they were read, and the estimator as it corrects them.
        self._scale = 1.0
        if source.startswith("landmarks."):
            self.causes = range_causes(fit, self._parts[0])
            self._parts.append("lateral" if self._parts == ["bearing"] else "per_range")
            self._scale += by.range_scale * (self._parts[0] != "bearing")
        sigma = fit.sigmas[source] / self._scale
        self.sigmas = growth.sigmas(sigma) if growth else sigma * np.eye(len(self._parts))[0]

    def named(self, name: str, values: Array) -> dict[str, float]:
        return dict(zip(self._names(name), map(rounded, values), strict=True))

    def stated(self, name: str) -> Array:
        return stated_figure(self._samples.config, self._names(name))

    def mean(self, values: Array) -> float:
        return float(self.causes.mean(axis=0) @ values)

    def is_above(self, values: Array, others: Array) -> bool:
        return bool((self.causes @ values > self.causes @ others).all())

    def for_limit(self, errors: Array, sigmas: Array) -> Array:
        """What the stated limit must be for each error, given what its reading reports."""
        own_sigmas = self._samples.own(self._source)
        own_limits = self._samples.own(self._source.replace("sigma_", "limit_"))
        errors = errors / self._scale
        if own_limits is not None:
            errors *= errors > own_limits
        if own_sigmas is not None:
            errors /= worsened(self.causes @ sigmas, 1.0, own_sigmas, 0.0)[1]
        return errors

    def covering(self, needs: Array, floor: Array) -> Array:
        """From `floor` up. It grows with the range only if the noise does."""
        causes = self.causes if self._grows else self.causes[:, :1]
        more = covering(causes, needs - self.causes @ floor, causes.mean(axis=0))
        return floor + np.pad(more, (0, len(floor) - len(more)))

    def _names(self, name: str) -> list[str]:
        return [f"{name.rpartition('_')[0]}_{part}" for part in self._parts]


def stated_figure(given: Config, names: Sequence[str]) -> Array:
    """The values in force, or zeros if they are all the defaults."""
    values, defaults = (np.array(list(map(each.limit, names))) for each in (given, Config()))
    stated: Array = values * (values != defaults).any()
    return stated


def least_sigma(fit: Smoother, source: str) -> float:
    """A receiver knows of errors that are too steady for any residual, and anchors show them."""
    least = reported_sigma(fit, source) if source.startswith("pose.") else 0.0
    if source == "pose.sigma_xy" and (steady := _steady_error(fit)):
        return max(least, math.hypot(fit.sigmas[source], steady / math.sqrt(2)))
    return least


def reported_sigma(fit: Smoother, source: str) -> float:
    """The median of what the readings report, or 0."""
    own = fit.problem.samples.own(source)
    usable = () if own is None else own[(own > 0) & (own < constants.MAX_REPORTED_SIGMA)]
    return float(np.median(usable)) if len(usable) else 0.0


def _steady_error(fit: Smoother) -> float:
    return math.hypot(fit.state.corrections.bias_x, fit.state.corrections.bias_y)


def _errors_at(fit: Smoother, poses: Array, landmarks: Array) -> dict[str, Array]:
    terms = fit.problem.terms(fit.state._replace(poses=poses, landmarks=landmarks))
    return {source: np.sqrt(each.residuals.squared) for source, each in terms.items()}


def _second_opinion(fit: Smoother, studied: Study) -> dict[str, Array]:
    """The sightings' errors against poses that owe nothing to them.

    An error that all sightings of a moment share moves the smoothed pose, and leaves no residual.
    """
    samples = fit.problem.samples
    if not (samples.headings and studied.is_one_map) or studied.reference == "anchors":
        return {}
    stamps, fixes = samples.sightings.stamps, samples.headings.stamps
    is_steady = abs(fixes[nearest(fixes, stamps)] - stamps) <= constants.NEAR_A_FIX
    return {
        source: errors * is_steady
        for source, errors in _errors_at(fit, studied.path, fit.state.landmarks).items()
        if source.startswith("landmarks.")
    }
