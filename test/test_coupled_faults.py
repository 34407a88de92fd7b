"""The coupled scheme among wrong measurements, with no absolute sensor to tell it so."""

import numpy as np
import pytest
from coupled_runs import outcome_of, run, shape_errors, simulation_of
from driving import rms

from mhe_slam_ros.core.measurements import Observations
from mhe_slam_ros.core.solve.joint import problem


def misread(simulation, wrong_ids, start, end):
    """The measurements, with some IDs replaced for a stretch of time."""
    return [
        each._replace(ids=[wrong_ids.get(id, id) for id in each.ids])
        if isinstance(each, Observations) and start <= each.stamp < end
        else each
        for each in simulation.measurements()
    ]


@pytest.mark.parametrize("model", ["range_bearing", "bearing"])
def test_misread_ids_are_rejected_and_phantoms_wait(model):
    outcome = run(duration=10, model=model, misread_ids=0.05, phantoms=0.2)
    mapped = {outcome.landmarks.ids[row] for row in outcome.mapped}
    assert mapped >= set(range(16)) and max(mapped) < 50 < max(outcome.landmarks.ids)
    assert rms(shape_errors(outcome)) < 1.5 * rms(shape_errors(run(duration=10, model=model)))
    read, true = (
        [
            id
            for tick in simulation_of(duration=10, misread_ids=share).ticks()
            for id in tick.observations.ids
        ]
        for share in (0.05, 0.0)
    )
    wrong = sum(id != true_id and id in mapped for id, true_id in zip(read, true, strict=True))
    assert outcome.counts["rejected_observations"] == outcome.landmarks.rejected.sum() == wrong > 0


def test_wrong_first_sightings_are_outvoted():
    simulation = simulation_of(duration=7)
    outcome = outcome_of(simulation, measurements=misread(simulation, {0: 9}, 0.0, 0.5))
    assert outcome.counts["landmarks_replaced"] == 1
    assert 9 in np.array(outcome.landmarks.ids)[outcome.mapped] and outcome.map_errors.max() < 0.05


def test_a_long_run_of_one_misread_id_moves_nothing():
    simulation = simulation_of(duration=10)
    outcome = outcome_of(simulation, measurements=misread(simulation, {13: 2}, 7.0, 10.0))
    assert outcome.counts["rejected_observations"] >= 25
    assert outcome.counts["landmarks_replaced"] == 0 and outcome.map_errors.max() < 0.05
    assert list(outcome.estimator.landmarks([2]).status) == ["mapped"]


def test_a_moved_landmark_is_mapped_anew():
    outcome = run(duration=9, moved_landmark=(4.5, 9, 0.3, 0.4))
    assert outcome.counts["landmarks_replaced"] == 1 and outcome.counts["relocations"] == 0
    assert list(outcome.estimator.landmarks([9]).status) == ["mapped"]
    assert shape_errors(outcome).max() < 0.02


@pytest.mark.parametrize("speed", [0.5, 2.0])
def test_a_slipping_wheel_gives_way_to_the_landmarks(speed):
    outcome = run(duration=8, wheel_slip=(3, 3, speed))
    assert outcome.pose_errors.max() < 0.06
    assert rms(shape_errors(outcome)) < 1.5 * rms(shape_errors(run(duration=8)))


@pytest.mark.parametrize("model", ["range_bearing", "bearing"])
def test_a_carried_robot_moves_and_the_map_stays(model):
    # From a quarter of the lap back to near its start.
    outcome = run(duration=11, model=model, carried=(8, 5.0, -4.0, -1.4))
    assert outcome.counts["relocations"] == 1 and outcome.counts["landmarks_replaced"] == 0
    assert outcome.pose_errors[-10:].max() < 0.15 and outcome.map_errors.max() < 0.3


def test_ground_mapped_after_being_carried_is_joined_to_the_old_map():
    # To 45 degrees short of the start, from where it drives into the first landmarks.
    outcome = run(duration=9, carried=(2, -2.4, -6.5, -1.5))
    assert outcome.pose_errors[25] > 5 and outcome.pose_errors[-1] < 0.05
    assert outcome.counts["relocations"] == 1 and outcome.map_errors.max() < 0.1


@pytest.mark.parametrize("failures", [1, 4])
def test_a_solve_that_gives_nan_is_counted_and_survived(monkeypatch, failures):
    sound, calls = problem.cauchy_weight, iter(range(10**6))

    def failing(squared):
        return sound(squared) * (np.nan if 0 <= next(calls) - 40 < failures else 1.0)

    monkeypatch.setattr(problem, "cauchy_weight", failing)
    outcome = run(duration=8)
    assert outcome.counts["failed_solves"] >= 1
    assert outcome.pose_errors.max() < 0.15 and outcome.map_errors.max() < 0.15
    assert len(outcome.mapped) >= 17
