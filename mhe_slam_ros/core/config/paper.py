"""Parameters of `tuning: paper`. The defaults are the published ones."""

from dataclasses import dataclass

from mhe_slam_ros.core.config.schema import flag, number, section, vector

_DISCOUNTS = (0.1, 0.999999)


@dataclass(frozen=True, kw_only=True)
class PoseWeights:
    discount: float = number(0.99, "η: the factor by which a tick ages a pose term.", *_DISCOUNTS)
    prior_weight: float = number(0.001, "Ū: weight on the pose of `horizon` ticks ago.")
    noise_weight: float = number(1.0, "Q: weight on the noise of odometry, fixes and anchors.")
    output_weight: float = number(1.0, "R: weight on the misfit of fixes and anchors.")


@dataclass(frozen=True, kw_only=True)
class LandmarkWeights:
    discount: float = number(0.99, "η: the factor by which a tick ages a sighting.", *_DISCOUNTS)
    prior_weight: float = number(0.01, "Ū: weight on a landmark's estimate of a window ago.")
    noise_weight: float = number(1.0, "Q: weight on the noise of a sighting.")
    output_weight: float = number(0.1, "R: weight on the misfit of a sighting.")


@dataclass(frozen=True, kw_only=True)
class Paper:
    """Each weight is a multiple of the identity."""

    pose: PoseWeights = section(PoseWeights)
    landmarks: LandmarkWeights = section(LandmarkWeights)
    initial_landmark: tuple[float, ...] | None = vector(
        ("x", "y"), "The first guess of every landmark. Unset: the origin."
    )
    project_prior: bool = flag(
        True, "Whether a landmark's prior is first moved into its enclosure. The paper's is not."
    )
