"""A new landmark model is one class and one registration."""

import numpy as np
import pytest
from driving import rms, run_simulated

from mhe_slam_ros.core.models.landmarks import (
    MODEL_COLUMNS,
    MODELS,
    LandmarkModel,
    Region,
    register,
)


class Stereo(LandmarkModel):
    """A bearing, and a disparity of 4 / range whose noise has the figures of a range's."""

    columns, noise = ("bearing", "disparity"), ("bearing", "range")

    def measure(self, x, y, ops):
        return ops.atan2(y, x), 4 / ops.sqrt(x * x + y * y)

    def polar(self, values, ops):
        return values[0], 4 / values[1]

    def region(self, values, limits, reach, ops):
        near, far = 4 / (values[1] + limits[1]), 4 / (values[1] - limits[1])
        return Region(values[0], limits[0], near, far, 0.0)


class Clockwise(LandmarkModel):
    """A direction alone, counted the other way round from the robot's left."""

    columns, noise, has_range = ("azimuth",), ("bearing",), False

    def measure(self, x, y, ops):
        return (ops.atan2(x, y + 1e-30),)

    def polar(self, values, ops):
        return np.pi / 2 - values[0], 0.0


@pytest.fixture(scope="module", autouse=True)
def registered():
    register("stereo", Stereo())
    register("clockwise", Clockwise())
    yield
    for name in ("stereo", "clockwise"):
        del MODELS[name], MODEL_COLUMNS[name]


@pytest.mark.parametrize("model", ["stereo", "clockwise"])
@pytest.mark.parametrize(
    ("parameters", "options"),
    [
        ({"scheme": "decoupled"}, {}),
        ({"scheme": "coupled"}, {"fixes": "none", "anchors": 25}),
        ({"scheme": "auto"}, {"outage": (2, 2)}),
        ({"tuning": "paper"}, {}),
    ],
    ids=str,
)
def test_a_toy_model_is_mapped_and_bounded_by_every_scheme(model, parameters, options):
    parameters = parameters | {"compile": False}
    outcome = run_simulated(model=model, duration=4, parameters=parameters, **options)
    outcome.assert_bounds_hold(positions=39, headings=39, landmarks=3)
    assert rms(outcome.map_errors) < 0.1 and rms(outcome.pose_errors[3:]) < 0.04
    assert np.median(outcome.landmarks.bounds[outcome.mapped]) < 0.8
    assert outcome.counts["rejected_observations"] == 0
