"""`mhe-slam run`, from files to files."""

import json
import os
import shutil
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pytest

from mhe_slam_ros import Config, Estimator, InputError, __version__
from mhe_slam_ros.cli import main
from mhe_slam_ros.core.measurements import Fix, Odometry, Velocity
from mhe_slam_ros.offline.replay import Replay

COMMAND = [sys.executable, "-m", "mhe_slam_ros"]


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("log")
    assert main(["simulate", "circle", "--duration", "8", "--out", str(folder)]) == 0
    return folder


@pytest.fixture
def log(simulated, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return shutil.copytree(simulated, tmp_path / "log")


def run(log, *settings, out="out"):
    options = [f"--set={setting}" for setting in ("compile=false", *settings)]
    assert main(["run", str(log), "--out", out, "--no-report", *options]) == 0
    return json.loads((log.parent / out / "summary.json").read_text())


def table(path, columns=None):
    return np.genfromtxt(path, delimiter=",", skip_header=1, usecols=columns)


def edit_rows(path, change):
    header, *rows = path.read_text().splitlines()
    rows = (change(*row.split(",", 1)) for row in rows)
    path.write_text("\n".join([header, *filter(None, rows), ""]))


def test_a_run_maps_scores_and_says_so(log, capsys):
    summary = run(log)
    stamps = table(log / "odometry.csv", 0)
    assert table("out/trajectory.csv", 0).tolist() == stamps.tolist()
    assert summary["ticks"] == len(stamps) and summary["landmarks"]["mapped"] >= 10
    errors = summary["errors"]
    assert errors["pose_rmse"] < 0.02 and errors["rigid_fit"] is None
    offsets = table("out/trajectory.csv", (1, 2)) - table(log / "truth_trajectory.csv", (1, 2))
    assert errors["pose_rmse"] == pytest.approx(np.sqrt((offsets**2).sum(axis=1).mean()), abs=1e-6)
    printed = capsys.readouterr()
    assert errors["pose_bounds_checked"] == len(stamps)
    assert "none broken" in printed.out and printed.err == ""


def test_a_row_knows_no_later_data_and_no_truth(log):
    run(log, out="whole")
    for name in ("odometry.csv", "pose.csv", "observations.csv"):
        edit_rows(log / name, lambda t, rest: f"{t},{rest}" if float(t) <= 4.0 else "")
    for path in log.glob("truth_*"):
        path.unlink()
    assert "errors" not in run(log, out="half")
    assert table("half/trajectory.csv").tolist() == table("whole/trajectory.csv")[:41].tolist()


def test_epoch_nanoseconds_give_the_same_map(log):
    run(log, out="seconds")
    for name in ("odometry.csv", "pose.csv", "observations.csv", "truth_trajectory.csv"):
        edit_rows(
            log / name, lambda t, rest: f"{1709294400123456789 + round(float(t) * 1e9)},{rest}"
        )
    summary = run(log, out="epoch")
    assert summary["errors"]["ticks_scored"] == summary["ticks"]
    stamps = table("epoch/trajectory.csv", 0) - 1709294400.123456789
    assert stamps == pytest.approx(table("seconds/trajectory.csv", 0), abs=1e-6)
    maps = [table(f"{out}/landmarks.csv", (1, 2)) for out in ("epoch", "seconds")]
    assert np.isfinite(maps[0]).all(axis=1).sum() >= 10
    np.testing.assert_allclose(*maps, atol=1e-4)


def test_without_fixes_errors_follow_a_fit_and_bounds_hold_from_the_start(log, capsys):
    shutil.copy(log / "truth_landmarks.csv", log / "reference_landmarks.csv")
    summary = run(log, "pose.fuse=none", "initial_pose=[40, 0, 90]")
    assert summary["errors"]["rigid_fit"] == "map" and summary["errors"]["map_rmse"] < 1
    assert summary["reference"]["map_rmse"] == summary["errors"]["map_rmse"]
    printed = capsys.readouterr()
    assert "after a rigid fit" in printed.out and "Reference" in printed.out
    assert "none broken" in printed.out and summary["errors"]["bounds_frame"] == "start"
    assert summary["errors"]["pose_bounds_checked"] == summary["ticks"] - 1
    assert printed.err.count("\n") == 1 and "is it degrees?" in printed.err


def test_a_log_that_holds_no_fix_is_located_at_once_and_told_how_to_get_bounds(log, capsys):
    (log / "pose.csv").unlink()
    edit_rows(log / "odometry.csv", lambda t, rest: f"{t},{rest}" if float(t) < 1 else "")
    summary = run(log, "initial_pose=")
    assert summary["ticks_unlocated"] == summary["errors"]["pose_bounds_checked"] == 0
    assert table("out/trajectory.csv", 7).max() < 1
    printed = capsys.readouterr()
    assert "pose.fuse: none" in printed.err and "none broken" not in printed.out


def test_a_map_from_a_start_frame_breaks_no_bound_of_a_later_run(log, capsys):
    for name in ("odometry.csv", "observations.csv"):
        edit_rows(log / name, lambda t, rest: f"{t},{rest}" if float(t) < 2 else "")
    edit_rows(log / "pose.csv", lambda t, rest: f"{t},{rest}" if 0.95 < float(t) < 2 else "")
    ranged = "landmarks.model=range_bearing"
    run(log, ranged, "pose.fuse=none", "initial_pose=[8, 1, 2]", "map_file=first.map")

    def again(*settings):
        shutil.copy("first.map", "site.map")
        summary = run(log, ranged, "initial_pose=", *settings)
        assert "BROKEN" not in capsys.readouterr().out
        return summary, summary["errors"]

    for role in ("map_file", "anchors_file"):
        summary, errors = again(f"{role}=site.map", "pose.fuse=none")
        assert summary["pose_status"]["bounded"] > 15 and summary["ticks_in_earlier_frame"] == 20
        assert errors["bounds_frame"] is None and errors["pose_bounds_checked"] == 0
        assert errors["pose_rmse"] < 0.05 and errors["rigid_fit"]

    summary, errors = again("map_file=site.map")
    assert summary["ticks_in_earlier_frame"] == errors["pose_bounds_checked"] == 10
    assert errors["bounds_frame"] == "map" and errors["pose_error_max"] < 0.1

    summary, _ = again("anchors_file=site.map")
    assert "frame of a start pose" in summary["warnings"][0]
    assert np.isinf(table("out/landmarks.csv", 3)).all()

    again("anchors_file=site.map", "pose.fuse=none", "map_file=among.map")
    summary, _ = again("anchors_file=among.map")
    assert "frame of a start pose" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("name", "sensor", "delay"),
    [("observations", "landmarks", 3), ("pose", "pose", 30), ("odometry", "odometry", -3)],
)
def test_a_stated_delay_gives_the_run_of_a_right_clock(log, name, sensor, delay):
    run(log, out="right")
    edit_rows(log / f"{name}.csv", lambda t, rest: f"{float(t) + delay:.3f},{rest}")
    summary = run(log, f"{sensor}.delay={delay}")
    assert not any(summary["counts"].values()) and summary["landmarks"]["mapped"] >= 10
    for result, columns in (("trajectory.csv", (0, 1, 2, 3, 4)), ("landmarks.csv", (1, 2, 3))):
        found, right = (table(f"{out}/{result}", columns) for out in ("out", "right"))
        np.testing.assert_allclose(found, right, atol=1e-5)


def test_another_nodes_key_is_named_and_left_alone(log):
    config = log / "config.yaml"
    text = config.read_text().replace(
        "ros__parameters:\n", "ros__parameters:\n    robot_name: r2\n"
    )
    config.write_text(text)
    assert run(log)["warnings"] == ["ignored parameters that this node does not have: 'robot_name'"]


def test_ticks_before_the_first_fix_are_counted_apart(log):
    edit_rows(log / "pose.csv", lambda t, rest: f"{t},{rest}" if float(t) > 0.25 else "")
    summary = run(log, "initial_pose=")
    assert summary["ticks_unlocated"] == 3 and summary["errors"]["pose_error_max"] < 0.1
    assert summary["errors"]["ticks_scored"] == summary["ticks"] - 3
    assert (table("out/trajectory.csv", 7) > 1e4).tolist() == [True] * 3 + [False] * 77
    assert run(log)["ticks_unlocated"] == 0


def test_a_saved_map_goes_on_and_serves_as_anchors(log):
    mapped = run(log, "map_file=maps/site.map", out="first")["landmarks"]["mapped"]
    shutil.copy("first/landmarks.csv", log / "beside.csv")
    known = table("first/landmarks.csv", (1, 2, 3))
    for source in ("maps/site.map", "first/landmarks.csv", "beside.csv"):
        summary = run(log, f"anchors_file={source}", "pose.fuse=none")
        assert summary["landmarks"]["anchor"] == mapped and summary["errors"]["rigid_fit"] is None
        anchors = table("out/landmarks.csv", (1, 2, 3))[:mapped]
        np.testing.assert_allclose(anchors, known[np.isfinite(known[:, 2])], atol=2e-6)

    (log / "observations.csv").unlink()
    assert run(log, "map_file=maps/site.map")["landmarks"]["mapped"] == mapped >= 10


def test_a_cut_row_and_a_wild_observation_are_counted(log, capsys):
    with (log / "observations.csv").open("a") as file:
        file.write("9999999,1,0.10000,1.00000\n8.1,4")
    counts = run(log)["counts"]
    assert (counts["dropped_cut_rows"], counts["dropped_after_odometry"]) == (1, 1)
    printed = capsys.readouterr()
    assert "cut short" in printed.err and "dropped_cut_rows 1" in printed.out
    assert "dropped_late" not in printed.out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "required"),
        ("run log", "--out"),
        ("run nowhere --out out", "nowhere: no such"),
        ("run . --out out", "neither odometry.csv nor a bag"),
        ("run log/odometry.csv --out out", "give the folder"),
        ("run log --out log/pose.csv", "is a file"),
        ("run log --out log/pose.csv/out", "cannot write"),
        ("run log --out out --config none.yaml", "none.yaml: no such file"),
        ("run log --out out --set frequency=0", "'frequency'"),
        ("run log --out out --set anchors_file=none.csv", "'anchors_file'"),
        ("run log --out out --set map_file=log/pose.csv", "pose.csv"),
        ("run log --out out --set landmarks.model=position", "no column 'x'"),
        ("run two\nlines --out out", "two\\nlines"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(log, capsys, arguments, cause):
    before = (log / "pose.csv").read_bytes()
    assert main([part for part in arguments.split(" ") if part]) == 2
    printed = capsys.readouterr()
    assert cause in printed.err and printed.err.count("\n") == 1 and printed.out == ""
    assert not os.path.exists("out") and (log / "pose.csv").read_bytes() == before


@pytest.mark.parametrize("fault", [MemoryError(), RuntimeError("std::bad_alloc")])
def test_running_out_of_memory_gets_one_line(log, capsys, monkeypatch, fault):
    def step(*_):
        raise fault

    monkeypatch.setattr(Estimator, "step", step)
    assert main(["run", "log", "--out", "out", "--set", "compile=false"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "out of memory" in line and not os.path.exists("out")


def test_an_anchors_file_that_nothing_names_is_not_ignored_in_silence(log):
    shutil.copy(log / "truth_landmarks.csv", log / "anchors.csv")
    assert "anchors.csv: not read" in run(log)["warnings"][0]
    assert run(log, "anchors_file=")["warnings"] == []


class Spy(Estimator):
    """Notes the newest stamp that it had been given at each tick."""

    def __init__(self):
        super().__init__(Config(compile=False))
        self.newest, self.known = None, {}

    def add(self, measurement):
        self.newest = measurement.stamp
        super().add(measurement)

    def step(self, stamp):
        self.known[round(stamp, 6)] = self.newest
        return super().step(stamp)


def test_ticks_get_data_up_to_their_stamp_and_end_with_the_odometry():
    fixes = [Fix(t, 0, 0, 0) for t in (0.1000005, 0.200002, 0.45)]
    first, last = (Odometry(t, 0, 0, 0) for t in (0, 0.35))
    with Spy() as spy:
        Replay(spy, spy.config).run([first, *fixes[:2], last, fixes[2]])
    assert spy.known == {0: 0, 0.1: 0.1000005, 0.2: 0.1000005, 0.3: 0.200002}
    assert spy.newest == 0.45


def test_a_replay_notes_outages_and_when_a_warning_came():
    config = Config.from_dict({"compile": False, "workspace": [-1, 4, -1, 1]})
    stream = []
    for t in np.arange(71) / 10:
        stream += [Velocity(t, 1, 0), *[Fix(t, t, 0, 0 if t <= 5 else None)] * (not 1 < t < 3)]
    with Estimator(config) as estimator:
        replay = Replay(estimator, config)
        replay.run(stream)
    outages = {"odometry": [], "position fix": [(1, 3)], "heading": [(1, 3), (5, 7)]}
    assert replay.outages.by_sensor() == outages
    (stamp,) = (at for text, at in replay.warning_stamps.items() if "workspace" in text)
    assert 4 < stamp < 5


def test_a_wild_stamp_in_a_stream_is_refused_at_once():
    with Spy() as spy, pytest.raises(InputError, match="gap of 100,000 ticks"):
        Replay(spy, spy.config).run([Velocity(0, 0, 0), Velocity(5e5, 0, 0)])
    assert spy.known == {}


@pytest.mark.parametrize("arguments", ["--version", "--help", "run --help", "import --help"])
def test_help_waits_for_no_library(arguments):
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (__version__ if arguments == "--version" else "usage: mhe-slam") in done.stdout
    assert "argparse" in done.stderr
    assert not any(name in done.stderr for name in ("numpy", "casadi", "yaml", "matplotlib"))


def test_a_closed_pipe_gives_no_traceback(simulated, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    options = ["--out", tmp_path, "--no-report", "--set", "compile=false"]
    done = subprocess.run(
        [*COMMAND, "run", simulated, *options], stdout=writer, stderr=subprocess.PIPE
    )
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
    assert (tmp_path / "summary.json").exists()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupted_run_leaves_the_earlier_result(tmp_path, number, status):
    (tmp_path / "odometry.csv").write_text("t,v,omega\n0,1,0\n1,1,0\n")
    out = tmp_path / "out"
    arguments = ["run", str(tmp_path), "--out", str(out), "--no-report", "--set", "compile=false"]
    assert main(arguments) == 0
    before = {path: path.read_bytes() for path in out.iterdir()}

    (tmp_path / "odometry.csv").write_text("t,v,omega\n0,1,0\n9000,1,0\n")
    # A shell's background job, which this test may be part of, ignores SIGINT.
    heed = partial(signal.signal, number, signal.SIG_DFL)
    with subprocess.Popen(
        [*COMMAND, *arguments], stderr=subprocess.PIPE, text=True, preexec_fn=heed
    ) as process:
        for line in process.stderr:
            if "no position fix" in line:  # said ten seconds into the log
                process.send_signal(number)
            assert "Traceback" not in line
    assert process.returncode == status
    assert {path: path.read_bytes() for path in out.iterdir()} == before
