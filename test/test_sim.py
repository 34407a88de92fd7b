"""The simulator: its layouts, its noise, and that a fault changes nothing but itself."""

import argparse
import itertools
import math
import shlex

import numpy as np
import pytest
import yaml

from mhe_slam_ros import Config, InputError
from mhe_slam_ros.sim import command, simulate
from mhe_slam_ros.sim.log_writer import write_log


def wrap(angle):
    return np.angle(np.exp(1j * angle))


def read(folder, name):
    return np.loadtxt(folder / f"{name}.csv", delimiter=",", skiprows=1, ndmin=2)


def read_config(folder):
    document = yaml.safe_load((folder / "config.yaml").read_text())
    return Config.from_dict(document["/**"]["ros__parameters"])


def steps(table):
    """Each step as a complex number in the frame that it starts from, and each turn."""
    moves = np.diff(table[:, 1] + 1j * table[:, 2]) * np.exp(-1j * table[:-1, 3])
    return moves, wrap(np.diff(table[:, 3]))


def errors_in_log(folder, mount=(0.0, 0.0, 0.0)):
    """Every error in the files, by the name of its limit; planar ones are complex."""
    truth, fixes = read(folder, "truth_trajectory"), read(folder, "pose")
    true_moves, true_turns = steps(truth)
    moves, turns = steps(read(folder, "odometry"))
    errors = {
        "odometry.limit_xy": (moves - true_moves) * 10,
        "odometry.limit_theta": (turns - true_turns) * 10,
        "pose.limit_xy": (fixes - truth)[:, 1:3] @ [1, 1j],
        "pose.limit_theta": wrap(fixes[:, 3] - truth[:, 3]),
    }
    seen = read(folder, "observations")
    pose = truth[np.rint(seen[:, 0] * 10).astype(int)]
    landmark = read(folder, "truth_landmarks")[seen[:, 1].astype(int), 1:] @ [1, 1j]
    from_base = (landmark - pose[:, 1:3] @ [1, 1j]) * np.exp(-1j * pose[:, 3])
    exact = (from_base - complex(*mount[:2])) * np.exp(-1j * mount[2])
    model = read_config(folder).landmarks.model
    if model == "position":
        return errors | {"landmarks.limit_xy": seen[:, 2:] @ [1, 1j] - exact}
    if model != "range":
        errors["landmarks.limit_bearing"] = wrap(seen[:, 2] - np.angle(exact))
    return errors | {"landmarks.limit_range": seen[:, -1] - abs(exact)}


def sightings(simulation):
    return {
        (tick.stamp, landmark_id): tuple(values)
        for tick in simulation.ticks()
        for landmark_id, values in zip(*tick.observations[1:3], strict=True)
    }


def column(simulation, name):
    return [getattr(tick, name) for tick in simulation.ticks()]


@pytest.mark.parametrize("scenario", ["circle", "corridor"])
def test_scenario_matches_the_reference_log(scenario, shared_data, tmp_path):
    reference = shared_data / scenario
    write_log(simulate(scenario), tmp_path)
    assert read_config(tmp_path) == read_config(reference)
    assert read(tmp_path, "truth_landmarks") == pytest.approx(
        read(reference, "truth_landmarks"), abs=1e-5
    )
    assert len(read(tmp_path, "odometry")) == len(read(reference, "odometry"))
    theirs = errors_in_log(reference)
    for name, errors in errors_in_log(tmp_path).items():
        assert errors.std() == pytest.approx(theirs[name].std(), rel=0.1), name


@pytest.mark.parametrize(
    ("noise", "model", "scale"),
    [
        ("gaussian", "bearing", 1.0),
        ("gaussian", "position", 3.0),
        ("edge", "range_bearing", 0.001),
        ("edge", "position", 1.0),
        ("one_sided", "range", 1.0),
    ],
)
def test_every_limit_holds_in_the_files(noise, model, scale, tmp_path):
    mount = (0.2, -0.1, 2.0)
    simulation = simulate("circle", 3, noise=noise, model=model, noise_scale=scale, mount=mount)
    write_log(simulation, tmp_path)
    for name, errors in errors_in_log(tmp_path, mount).items():
        share = abs(errors) / read_config(tmp_path).limit(name)
        assert share.max() <= 1.0, name
        if noise == "gaussian":
            assert errors.real.std() == pytest.approx(simulation.config.limit(name) / 3, rel=0.08)
        else:
            assert share.min() > 0.99, name
            assert (abs(errors.mean()) > 0.9 * abs(errors).mean()) == (noise == "one_sided")


def test_without_noise_the_measurements_are_exact(tmp_path):
    write_log(simulate("corridor", noise="none"), tmp_path)
    assert abs(np.concatenate(list(errors_in_log(tmp_path).values()))).max() < 1e-5


def test_a_seed_gives_one_run_and_another_seed_another():
    first = simulate("circle", 1, duration=2)
    assert sightings(first) == sightings(first) == sightings(simulate("circle", 1, duration=2))
    assert sightings(first) != sightings(simulate("circle", 2, duration=2))


def test_field_has_about_200_of_10000_in_view():
    simulation = simulate("field", duration=15)
    off_course = abs(np.hypot(*simulation.world.landmarks.T) - 40)
    assert len(off_course) == 10_000
    assert 0.8 <= off_course.min() < off_course.max() <= 2.2
    assert 170 < len(sightings(simulation)) / 150 < 230


def test_the_endless_run_stays_in_the_corridor():
    ticks = itertools.islice(simulate("corridor").ticks(endless=True), 2200)
    x, y, _ = np.array([tick.truth for tick in ticks]).T
    assert -2 < x.min() < 1 < 51 < x.max() < 54
    assert abs(y).max() < 0.5


def test_missing_and_partial_fixes_are_parts_of_the_full_ones():
    full = column(simulate("circle", duration=6), "fix")
    sparse = simulate("circle", duration=6, fixes="position", fix_period=1, outage=(2, 2))
    kept = [fix for fix in column(sparse, "fix") if fix]
    assert kept == [full[tick]._replace(theta=None) for tick in (0, 10, 40, 50)]
    headings = column(simulate("circle", duration=6, fixes="heading"), "fix")
    assert headings == [fix._replace(x=None, y=None) for fix in full]
    assert column(simulate("circle", duration=6, fixes="none"), "fix") == [None] * 60


def test_a_fix_jump_displaces_only_its_stretch():
    clean = column(simulate("circle", duration=3), "fix")
    faulty = column(simulate("circle", duration=3, fix_jump=(1, 0.2, 2, 0)), "fix")
    shifts = [after.x - before.x for before, after in zip(clean, faulty, strict=True)]
    assert shifts == pytest.approx([0] * 10 + [2, 2] + [0] * 18)


def test_a_fix_is_taken_at_its_mount():
    fix = column(simulate("circle", duration=1, noise="none", fix_mount=(1, 0, 0.5)), "fix")[0]
    assert fix[1:4] == pytest.approx((5, 1, math.pi / 2 + 0.5))


def test_misreads_change_ids_alone():
    clean = column(simulate("circle"), "observations")
    faulty = column(simulate("circle", misread_ids=0.05), "observations")
    changed = []
    for before, after in zip(clean, faulty, strict=True):
        assert np.array_equal(before.values, after.values)
        changed.extend(np.not_equal(before.ids, after.ids))
    assert np.mean(changed) == pytest.approx(0.05, abs=0.01)


def test_phantoms_are_added_and_each_is_seen_once():
    clean, faulty = sightings(simulate("corridor")), sightings(simulate("corridor", phantoms=0.1))
    assert clean.items() <= faulty.items()
    phantoms = [landmark_id for _, landmark_id in faulty.keys() - clean.keys()]
    assert 30 < len(phantoms) == len(set(phantoms)) < 75
    assert min(phantoms) == 50


def test_wheel_slip_changes_odometry_alone():
    clean = simulate("corridor", duration=5)
    faulty = simulate("corridor", duration=5, wheel_slip=(1, 2, 0.5))
    assert sightings(faulty) == sightings(clean) != {}
    gained = column(faulty, "odometry")[-1].x - column(clean, "odometry")[-1].x
    assert gained == pytest.approx(1.0, abs=0.02)


def test_a_moved_landmark_leaves_the_others_their_noise():
    clean = sightings(simulate("circle"))
    faulty = simulate("circle", moved_landmark=(40, 10, 1.0, 0.0))
    differing = dict(clean.items() ^ sightings(faulty).items())
    assert {landmark_id for _, landmark_id in differing} == {10}
    assert min(stamp for stamp, _ in differing) >= 40
    assert faulty.truth_landmarks[10][0] == pytest.approx(faulty.world.landmarks[10, 0] + 1)


def test_a_carried_robot_jumps_unnoticed_and_finds_back():
    simulation = simulate("circle", carried=(10, 6, -2, 2))
    true_moves, _ = steps(simulation.truth_trajectory)
    moves, _ = steps(np.array(column(simulation, "odometry")))
    assert list(np.flatnonzero(abs(true_moves - moves) > 0.03)) == [99]
    assert np.hypot(*simulation.truth_trajectory[-1, 1:3]) == pytest.approx(5, abs=0.2)


def ranged(*faults, **options):
    options = {"model": "range_bearing", "duration": 4} | options
    return simulate("circle", faults=faults, **options)


def exact_and_faulty(*faults, **options):
    """Stamps and IDs, then the bearings and ranges without and with the faults."""
    clean, faulty = (sightings(ranged(*each, noise="none", **options)) for each in ((), faults))
    assert list(clean) == list(faulty)
    return (np.array(list(rows)).T for rows in (clean, clean.values(), faulty.values()))


def test_a_flag_and_its_kind_of_fault_give_one_run():
    flags = ranged(
        outage=(0, 1),
        fix_jump=(1, 1, 2, 3),
        wheel_slip=(1, 2, 0.5),
        moved_landmark=(2, 3, 0.1, 0.2),
        carried=(3, 1, 0, 1),
    )
    texts = ranged(
        "outage seconds=1",
        "fix_offset 2 3 start=1 seconds=1",
        "wheel_slip 0.5 seconds=2 start=1",
        "moved 3 0.1 0.2 start=2",
        "carried 1 0 1 start=3",
    )
    assert [tick[:4] for tick in flags.ticks()] == [tick[:4] for tick in texts.ticks()]
    assert sightings(flags) == sightings(texts) != sightings(ranged())


def test_odometry_in_bursts_is_stamped_on_arrival(tmp_path):
    write_log(ranged("odometry_bursts 4 start=0.1 seconds=0.6", duration=0.8), tmp_path)
    odometry = read(tmp_path, "odometry")
    assert list(odometry[:, 0]) == [0, 0.4, 0.401, 0.402, 0.403, 0.6, 0.601, 0.7]
    clean = np.array(column(ranged(duration=0.8), "odometry"))
    assert odometry[:, 1:] == pytest.approx(clean[:, 1:], abs=1e-6)


def test_odometry_can_be_scaled():
    clean, faulty = ranged(), ranged("odometry_scale 1.1 0.8")
    before, after = (steps(np.array(column(each, "odometry"))) for each in (clean, faulty))
    assert after[0] == pytest.approx(1.1 * before[0])
    assert after[1] == pytest.approx(0.8 * before[1])
    assert sightings(faulty) == sightings(clean)


def test_a_parked_robot_stands_still_and_then_ends_its_laps():
    clean = simulate("corridor", laps=1.1, noise="none")
    parked = simulate("corridor", laps=1.1, noise="none", faults="parked start=1 seconds=20")
    assert np.array_equal(
        np.delete(parked.truth_trajectory, range(10, 210), 0)[:, 1:], clean.truth_trajectory[:, 1:]
    )
    standing = list(ranged("parked start=1").ticks())[10:]
    assert len({(tick.truth, tick.odometry[1:]) for tick in standing}) == 1
    assert len({tick.fix.x for tick in standing}) == 30


def test_a_heading_offset_turns_the_fixes_and_leaves_their_places():
    clean, faulty = (column(each, "fix") for each in (ranged(), ranged("heading_offset 2 start=1")))
    assert [fix[:3] for fix in clean] == [fix[:3] for fix in faulty]
    turns = [wrap(after.theta - before.theta) for before, after in zip(clean, faulty, strict=True)]
    assert turns == pytest.approx([0] * 10 + [2] * 30)


@pytest.mark.parametrize("delay", [2.0, -0.25])
@pytest.mark.parametrize(("kind", "name"), [("sighting", "observations"), ("fix", "pose")])
def test_a_wrong_clock_shifts_the_stamps_of_one_sensor(kind, name, delay, tmp_path):
    write_log(ranged(), tmp_path / "clean")
    write_log(ranged(f"{kind}_delay {delay}"), tmp_path / "faulty")
    for table in ("odometry", "pose", "observations"):
        expected = read(tmp_path / "clean", table)
        expected[:, 0] += delay * (table == name)
        assert read(tmp_path / "faulty", table) == pytest.approx(expected)
    stamps = [each.stamp for each in ranged(f"{kind}_delay {delay} start=1").measurements()]
    assert len(stamps) == 120
    assert stamps == sorted(stamps)


def test_ranges_can_be_scaled_and_offset_and_one_beacon_can_read_long():
    (stamps, ids), clean, faulty = exact_and_faulty(
        "range_offset 0.2", "range_scale 1.25", "range_offset 1 id=3 start=1 seconds=1"
    )
    long = (ids == 3) & (stamps >= 1) & (stamps < 2)
    assert long.sum() == 10
    assert faulty == pytest.approx(np.array([clean[0], 1.25 * clean[1] + 0.2 + long]))


def test_a_share_of_the_ranges_has_spikes():
    _, clean, faulty = exact_and_faulty("range_spikes 0.05 4", duration=30)
    spikes = (faulty - clean)[1][faulty[1] != clean[1]]
    assert len(spikes) / len(clean[1]) == pytest.approx(0.05, abs=0.015)
    assert 2 <= spikes.min() < 2.2 < 3.8 < spikes.max() <= 4


@pytest.mark.parametrize(
    ("fault", "sign", "turn"), [("mirrored", -1, 0), ("turned_mount 3", 1, -3)]
)
def test_bearings_can_be_mirrored_or_turned(fault, sign, turn):
    _, clean, faulty = exact_and_faulty(fault, mount=(0.2, 0.1, 1))
    assert faulty == pytest.approx(np.array([wrap(sign * clean[0] + turn), clean[1]]))


def places_seen(simulation):
    """Where each sighting puts its landmark, as a complex number, by ID."""
    places = {}
    for (stamp, landmark_id), (bearing, distance) in sightings(simulation).items():
        _, x, y, theta = simulation.truth_trajectory[round(stamp * 10)]
        place = complex(x, y) + distance * np.exp(1j * (theta + bearing))
        places.setdefault(landmark_id, []).append(place)
    return places


def test_an_anchor_rolls_and_stops():
    simulation = ranged("parked", "moved 0 0 1 start=1 seconds=2", noise="none", anchors=5)
    rolled = np.clip((np.arange(40) - 10) / 20, 0, 1)
    assert places_seen(simulation)[0] == pytest.approx(6 + 1j * rolled)
    assert simulation.truth_landmarks[0] == (6, 1)
    assert (simulation.anchors[0].x, simulation.anchors[0].y) == (6, 0)


def test_two_anchors_can_be_swapped():
    simulation = ranged("swapped 0 10", noise="none", anchors=5)
    first, second = ((anchor.x, anchor.y) for anchor in simulation.anchors[:2])
    assert places_seen(simulation)[10][0] == pytest.approx(complex(*first)) == 6
    assert (simulation.truth_landmarks[0], simulation.truth_landmarks[10]) == (second, first)


def test_clutter_is_a_share_of_the_detections_and_fills_the_view():
    clean, faulty = (sightings(ranged(*each, duration=30)) for each in ([], ["clutter 0.3"]))
    assert clean.items() <= faulty.items()
    false = {key[1]: faulty[key] for key in faulty.keys() - clean.keys()}
    assert len(false) / len(faulty) == pytest.approx(0.3, abs=0.03)
    bearings, ranges = np.array(list(false.values())).T
    assert 0.3 <= ranges.min() < 0.5 < 1.9 < ranges.max() <= 2
    assert abs(np.exp(1j * bearings).mean()) < 0.1


def test_movers_move_at_their_speed_and_are_no_landmarks():
    simulation = ranged("movers 60 0.5 start=1", noise="none")
    tracks = [track for id, track in places_seen(simulation).items() if id >= 50 and track[1:]]
    assert len(tracks) >= 2
    for track in tracks:
        assert np.median(abs(np.diff(track))) == pytest.approx(0.05, abs=1e-4)
    assert min(stamp for stamp, id in sightings(simulation) if id >= 50) == 1
    assert len(simulation.truth_landmarks) == 50
    assert sightings(ranged()).items() < sightings(ranged("movers 60 0.5")).items()


def test_without_ids_the_same_readings_come_in_any_order(tmp_path):
    named, unnamed = (ranged("clutter 0.1", no_ids=each) for each in (False, True))
    in_order = []
    for before, after in zip(
        *(column(each, "observations") for each in (named, unnamed)), strict=True
    ):
        assert after.ids == [None] * len(before.ids)
        assert sorted(after.values.tolist()) == sorted(before.values.tolist())
        in_order.append(np.array_equal(after.values, before.values))
    assert np.mean(in_order) < 0.2
    write_log(unnamed, tmp_path)
    assert (tmp_path / "observations.csv").read_text().startswith("t,bearing,range\n")
    assert read(tmp_path, "observations").shape == (len(sightings(named)), 3)
    assert read_config(tmp_path).landmarks.association == "nearest"


def test_the_initial_pose_can_be_wrong_or_missing():
    assert simulate("corridor", initial_pose_error=(1, 2, 3)).config.initial_pose == (1, 2, 3)
    assert simulate("corridor", no_initial_pose=True).config.initial_pose is None


@pytest.mark.parametrize(
    ("scenario", "options", "cause"),
    [
        ("cirle", {}, "circle, corridor, field"),
        ("circle", {"lap": 1}, "did you mean 'laps'"),
        ("circle", {"laps": 1, "duration": 1}, "not both"),
        ("circle", {"laps": 1e6}, "past the limit"),
        ("circle", {"seed": -1}, "'seed'"),
        ("circle", {"noise_scale": math.nan}, "'noise_scale'"),
        ("circle", {"outage": (5, -1)}, "longer than 0 s"),
        ("circle", {"anchors": 51}, "there are 50"),
        ("circle", {"moved_landmark": (1, 50, 0, 0)}, "0 to 49"),
        ("circle", {"faults": "swapped 1 50"}, "0 to 49"),
        ("circle", {"faults": "range_scale 2 id=50"}, "0 to 49"),
        ("circle", {"faults": [1]}, "a list of texts"),
        ("circle", {"faults": ["mirored"]}, "unknown fault 'mirored'; there are"),
        ("circle", {"faults": "fix_offset 1"}, "form: fix_offset DX DY"),
        ("circle", {"faults": "mirrored id=1"}, "must have the form"),
        ("circle", {"faults": "outage start=1 start=2"}, "must have the form"),
        ("circle", {"faults": "clutter 10"}, "share must be a number from 0 to 0.99"),
        ("circle", {"faults": "heading_offset nan"}, "angle must be a number"),
    ],
)
def test_a_bad_option_is_refused(scenario, options, cause):
    with pytest.raises(InputError, match=cause):
        simulate(scenario, **options)


def run_command(folder, flags):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    return command.run(parser.parse_args(["circle", "--out", str(folder), *shlex.split(flags)]))


def test_flags_reach_the_log_and_a_new_log_leaves_nothing_of_the_old(tmp_path):
    assert run_command(tmp_path, "--duration 1 --anchors 5 --mount -0.1 0 0") == 0
    assert read_config(tmp_path).landmarks.mount == (-0.1, 0, 0)
    assert list(read(tmp_path, "anchors")[:, 0]) == [0, 10, 20, 30, 40]
    run_command(tmp_path, "--duration 2 --fixes none")
    assert len(read(tmp_path, "odometry")) == 20
    assert not {"pose.csv", "anchors.csv"} & {path.name for path in tmp_path.iterdir()}


def test_faults_add_up_on_the_command_line(tmp_path):
    faults = "--faults 'fix_offset -1 0' 'fix_offset 0 2' --faults 'outage start=0.1'"
    run_command(tmp_path, f"--duration 1 --noise none {faults}")
    assert read(tmp_path, "pose")[:, :3].tolist() == [[0, 4, 2]]


def test_a_recording_is_never_overwritten(tmp_path):
    (tmp_path / "odometry.csv").write_text("precious")
    with pytest.raises(InputError, match="was not simulated"):
        run_command(tmp_path, "")
    assert (tmp_path / "odometry.csv").read_text() == "precious"
    with pytest.raises(InputError, match="cannot write"):
        run_command(tmp_path / "odometry.csv" / "log", "")
