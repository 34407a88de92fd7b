"""Error figures, on cases that can be worked out by hand."""

import numpy as np
import pytest
from made_results import make_landmarks

from mhe_slam_ros.report.score import Fit, score, truth_at
from mhe_slam_ros.report.style import peaks


def make_ticks(t, x, y, theta, **bounds):
    columns = dict.fromkeys(("bound_xy", "bound_theta", "theory_bound"), np.inf) | bounds
    columns |= {"t": t, "x": x, "y": y, "theta": theta}
    return {name: np.broadcast_to(values, len(t)).astype(float) for name, values in columns.items()}


def test_truth_is_interpolated_across_short_gaps_only():
    truth = np.array([[0, 0, 0, 3.1], [0.2, 2, 0, -3.1], [5, 9, 9, 0]])
    poses = truth_at(np.array([-0.1, 0.1, 0.2 + 5e-7, 2.0, 5.0, 5.1]), truth)
    assert np.isnan(poses[:, 0]).tolist() == [True, False, False, True, False, True]
    assert poses[1] == pytest.approx([1, 0, np.pi])
    assert poses[[2, 4]].tolist() == truth[1:, 1:].tolist()


def test_a_bound_is_broken_by_any_excess():
    t = np.arange(4.0)
    truth = np.column_stack([t[:3], np.zeros((3, 2)), np.full(3, np.pi - 0.01)])
    bounds = {"bound_xy": [5, 5 - 1e-9, np.inf, 0], "bound_theta": [0.03, 0.01, 0.01, 0]}
    ticks = make_ticks(t, 3, 4, 0.01 - np.pi, theory_bound=4, **bounds)
    figures = score(ticks, make_landmarks({}), truth)
    assert (figures["ticks_scored"], figures["pose_rmse"]) == (3, 5.0)
    assert figures["heading_rmse"] == pytest.approx(0.02)
    kinds = ("pose_bounds_broken", "heading_bounds_broken", "pose_theory_bounds_broken")
    assert [figures[kind] for kind in kinds] == [1, 2, 3]


def test_the_map_error_has_conflicts_but_no_anchors():
    landmarks = make_landmarks(
        {
            1: (3, 0, 2.0, "mapped"),
            2: (0, 4, np.inf, "conflict"),
            3: (9, 9, 0.0, "anchor"),
            4: (np.nan, np.nan, np.inf, "waiting"),
            "phantom": (1, 1, 1.0, "mapped"),
        }
    )
    figures = score(None, landmarks, None, dict.fromkeys(range(1, 6), (0.0, 0.0)))
    assert figures["map_rmse"] == pytest.approx(np.sqrt(12.5))
    kinds = ("landmarks_true", "landmarks_scored", "landmarks_without_truth", "map_bounds_broken")
    assert [figures[kind] for kind in kinds] == [4, 2, 1, 1]


@pytest.mark.parametrize(("count", "fitted"), [(3, "map"), (1, "trajectory")])
def test_a_rigid_fit_removes_a_change_of_frame(count, fitted):
    places = np.array([[0.0, 0], [4, 0], [0, 3]])
    moved = Fit((7, -1, 2.5)).apply(places)
    landmarks = make_landmarks({k: (*moved[k], 0.1, "mapped") for k in range(count)})
    ticks = make_ticks(np.arange(3), *moved.T, 2.5, bound_xy=0.1)
    truth = np.column_stack([np.arange(3), places, np.zeros(3)])
    figures = score(ticks, landmarks, truth, dict(enumerate(places)), align=True)
    assert max(figures[kind] for kind in ("pose_rmse", "heading_rmse", "map_rmse")) < 1e-12
    assert (figures["rigid_fit"], figures["pose_bounds_broken"]) == (fitted, 0)


def drifted_run():
    """Made in a frame of its own, and turned by 0.1 rad about its start after the first tick."""
    places = np.array([[0.0, 0], [4, 0], [0, 3]])
    drifted = Fit((7, -1, 2.6)).apply(places)
    ticks = make_ticks(np.arange(3), *drifted.T, [2.5, 2.6, 2.6], bound_xy=0.35, bound_theta=0.05)
    landmarks = make_landmarks({k: (*drifted[k], 0.35, "mapped") for k in range(3)})
    truth = np.column_stack([np.arange(3), places, np.zeros(3)])
    return ticks, landmarks, truth, dict(enumerate(places))


def tallies(figures, outcome):
    return [figures[f"{kind}_bounds_{outcome}"] for kind in ("pose", "heading", "map")]


def test_with_nothing_absolute_bounds_are_checked_in_the_frame_of_the_start():
    figures = score(*drifted_run(), align=True)
    assert figures["map_rmse"] < 1e-12 and figures["bounds_frame"] == "start"
    assert (tallies(figures, "broken"), tallies(figures, "checked")) == ([1, 2, 1], [2, 2, 3])


def test_the_start_pose_has_a_bound_of_zero_that_rounding_does_not_break():
    t = np.arange(2.0)
    for x, y, theta in np.random.default_rng(0).uniform(-3, 3, (20, 3)):
        ticks = make_ticks(t, x, y, theta, bound_xy=[0, 1e-9], bound_theta=[0, 1e-9])
        truth = np.column_stack([t, [[5, 0, 1.57]] * 2])
        figures = score(ticks, make_landmarks({}), truth, align=True)
        assert (figures["pose_bounds_broken"], figures["pose_bounds_checked"]) == (0, 1)
        assert figures["heading_bounds_broken"] == 0


@pytest.mark.parametrize(("ticks", "checked"), [(2, [1, 1, 3]), (3, [0, 0, 0])])
def test_bounds_in_an_earlier_runs_frame_are_not_checked(ticks, checked):
    assert tallies(score(*drifted_run(), in_earlier_frame=ticks), "checked") == checked


@pytest.mark.parametrize("align", [False, True])
@pytest.mark.parametrize("spoilt", ["estimate", "bound"])
def test_a_nan_is_a_broken_bound_and_stays_in_the_error(spoilt, align):
    value, bound = (np.nan, np.inf) if spoilt == "estimate" else (0, np.nan)
    t, values, bounds = np.arange(3.0), [0, 0, value], [1, 1, bound]
    ticks = make_ticks(t, t + values, 0, values, bound_xy=bounds, bound_theta=bounds)
    landmarks = make_landmarks({k: (k + values[k], 0, bounds[k], "mapped") for k in range(3)})
    truth = np.column_stack([t, t, np.zeros((3, 2))])
    figures = score(ticks, landmarks, truth, {k: (k, 0) for k in range(3)}, align=align)
    assert tallies(figures, "broken") == [1, 1, 1]
    assert figures["ticks_scored"] == figures["landmarks_scored"] == 3
    errors = {figures[f"{part}_rmse"] for part in ("pose", "heading", "map")}
    assert errors == {np.inf if spoilt == "estimate" else 0}


def test_a_heading_sensor_leaves_only_the_shift_to_the_start():
    figures = score(*drifted_run(), align=True, has_heading=True)
    assert tallies(figures, "broken") == [2, 2, 2]


@pytest.mark.parametrize("lost", [np.s_[:, 3], np.s_[0, 1:]], ids=["heading", "first pose"])
def test_without_a_true_start_no_bound_is_checked(lost):
    ticks, landmarks, truth, places = drifted_run()
    truth[lost] = np.nan
    figures = score(ticks, landmarks, truth, places, align=True)
    assert figures["pose_rmse"] < 1e-12 and figures["bounds_frame"] is None
    assert tallies(figures, "broken") == tallies(figures, "checked") == [0, 0, 0]


def test_a_rigid_fit_neither_mirrors_nor_scales():
    truth = {0: (0, 0), 1: (4, 0), 2: (0, 3)}
    for sx, sy in ((1, -1), (2, 2)):
        landmarks = make_landmarks(
            {k: (sx * x, sy * y, 1, "mapped") for k, (x, y) in truth.items()}
        )
        assert score(None, landmarks, None, truth, align=True)["map_rmse"] > 1


def test_thinning_keeps_peaks_and_gaps():
    values = np.random.default_rng(0).normal(size=100_000)
    values[[123, 55_555, 77_777]] = 50, -50, np.inf
    kept = peaks(values)
    assert len(kept) < 1300 and {123, 55_555, 77_777} <= set(kept)
