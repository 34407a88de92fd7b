"""No enclosure loses the truth while the noise is anywhere within its limits."""

from collections import Counter

import numpy as np
import pytest
import scenarios
from driving import finite, holds, run_simulated
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from mhe_slam_ros import Config, Estimator
from mhe_slam_ros.core.measurements import MODEL_COLUMNS

MODELS = list(MODEL_COLUMNS)


@settings(max_examples=20, phases=[Phase.generate])
@given(seed=st.integers(0, 2**32))
def check_scenarios(checked, seed):
    checked.update(scenarios.check(seed))


def test_no_bound_breaks_and_no_alarm_is_raised_on_valid_data():
    checked = Counter()
    check_scenarios(checked)
    assert checked["positions"] > 600 and checked["headings"] > 500 and checked["landmarks"] > 60


def test_a_compass_at_its_limit_and_two_near_anchors_do_not_convict_a_far_one():
    assert scenarios.check(502068)["landmarks"] == 5


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("noise", ["edge", "one_sided"])
def test_noise_at_the_limits_is_neither_rejected_nor_breaks_a_bound(model, noise):
    outcome = run_simulated(model=model, noise=noise, laps=1, mount=(0.2, 0.1, 0.5))
    assert len(outcome.mapped) >= 20
    outcome.assert_bounds_hold(positions=314, headings=314, landmarks=len(outcome.mapped))
    assert not any(outcome.counts.values())


@pytest.mark.parametrize("outliers", [0, 1, 2])
def test_a_bound_survives_as_many_wrong_sightings_as_promised(outliers):
    """Each wrong range overlaps the enclosure, so none is caught, yet it excludes the truth."""

    def holds_truth_after(wrong):
        sensor = {"model": "range_bearing", "limit_range": 0.2, "outliers": outliers}
        pose = {"limit_xy": 0.001, "limit_theta": 0.001}
        settings = {"landmarks": sensor, "pose": pose, "scheme": "decoupled", "compile": False}
        estimator = Estimator(Config.from_dict(settings))
        for tick, distance in enumerate([3.0] * 9 + [3.3] * wrong):
            estimator.add_odometry(tick / 10, 0.0, 0.0, 0.0)
            estimator.add_fix(tick / 10, 0.0, 0.0, 0.0)
            estimator.add_observation(tick / 10, 1, bearing=0.0, range=distance)
            estimator.step(tick / 10)
        estimator.flush()
        assert estimator.counts["rejected_observations"] == 0
        return any(holds(corners, (3.0, 0.0)) for corners in estimator.landmarks().enclosures[0])

    assert holds_truth_after(outliers)
    assert not holds_truth_after(outliers + 1)


@pytest.mark.parametrize("model", MODELS)
def test_with_limits_of_a_tenth_of_a_millimetre_no_enclosure_crosses_itself(model):
    outcome = run_simulated(model=model, noise="edge", noise_scale=1 / 300, laps=1)
    corners = finite(outcome.landmarks.enclosures[outcome.mapped])
    assert len(corners) == 50
    # Every corner is on the inner side of every edge, by no less than rounding.
    edges, offsets = (
        np.roll(corners, -1, axis=2) - corners,
        corners[:, :, None] - corners[:, :, :, None],
    )
    lefts = edges[..., None, 0] * offsets[..., 1] - edges[..., None, 1] * offsets[..., 0]
    assert (
        lefts
        >= -1e-9 * np.hypot(edges[..., :1], edges[..., 1:]) - 1e-12 * abs(offsets).max(axis=-1)
    ).all()
