"""The map file: saved in time, whole after any kill, and never lost to a bad start."""

import os
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from mhe_slam_ros import Config, Estimator
from mhe_slam_ros.core.estimate import SavedMap
from mhe_slam_ros.core.measurements import Observations
from mhe_slam_ros.io.maps.map_file import load_map, save_map
from mhe_slam_ros.ros.runtime.children import parameter_arguments


def seen_in(ticks):
    return {id for tick in ticks for id in tick.observations.ids}


def test_saved_now_and_then_and_loaded_at_the_next_start(robot, graph, tmp_path):
    path = tmp_path / "maps" / "site.map"
    first = robot({"map_file": str(path), "map_save_period": 0.2})
    first.play(0, 60)
    wanted = seen_in(first.ticks[:60])
    graph.wait_for(lambda: path.exists() and set(load_map(path)[0].ids) == wanted, "a save")
    assert first.process.stop() == 0

    second = robot({"map_file": str(path)}, connect=False)
    points = second.wait_for_map(8)
    assert set(points["id"]) <= wanted and np.isfinite(points["bound"]).all()


@pytest.mark.parametrize("how", ["service", "SIGINT", "SIGTERM"])
def test_saved_on_demand(robot, graph, tmp_path, how):
    path = tmp_path / "site.map"
    robot = robot({"map_file": str(path), "map_save_period": 1e5})
    robot.play(0, 40)
    if how == "service":
        assert graph.call("/mhe_slam/save_map").success
    else:
        assert robot.process.stop(signal.Signals[how]) == 0
    assert set(load_map(path)[0].ids) == seen_in(robot.ticks[:40])


@pytest.mark.parametrize("fault", ["damaged", "newer"])
def test_a_bad_file_is_refused_and_kept(graph, tmp_path, fault):
    path = tmp_path / "site.map"
    save_map(path, SavedMap("bearing", [], {}))
    whole = path.read_bytes()
    content = whole[:-5] if fault == "damaged" else whole.replace(b"map 1\n", b"map 99\n")
    path.write_bytes(content)

    node = graph.start("estimator", {"map_file": str(path)})
    assert node.wait() == 2
    [line] = node.log.splitlines()
    assert str(path) in line and fault in line
    assert path.read_bytes() == content


def test_the_node_goes_on_when_it_cannot_save(robot, graph, msg, tmp_path):
    blocker = tmp_path / "maps"
    blocker.write_text("a file, where the folder should be")
    robot = robot({"map_file": str(blocker / "site.map"), "map_save_period": 0.1})
    robot.play(0, 20)
    assert robot.diagnosis("cannot save the map", "site.map").level == msg.DiagnosticStatus.ERROR
    assert not graph.call("/mhe_slam/save_map").success
    robot.play(20, 40)
    robot.assert_on_track()

    blocker.unlink()
    graph.wait_for(lambda: "cannot save" not in robot.status("map").message, "recovery")
    assert load_map(blocker / "site.map")[0].ids


def test_killed_50_times_while_saving(graph, tmp_path, monkeypatch):
    path = tmp_path / "maps" / "site.map"
    # Large, so that writing it takes long enough to be caught at it.
    with Estimator(Config(compile=False)) as estimator:
        estimator.add_odometry(0.0, 0.0, 0.0, 0.0)
        estimator.add_fix(0.0, 0.0, 0.0, 0.0)
        estimator.add(Observations(0.0, range(3000), np.zeros((3000, 1))))
        estimator.step(0.0)
        estimator.flush()
        save_map(path, estimator.export_map())

    script = Path(__file__).with_name("kill_while_saving.py")
    monkeypatch.setenv("PYTHONPATH", str(script.parents[2]), prepend=os.pathsep)
    arguments = parameter_arguments({"map_file": str(path), "compile": False})
    killer = graph.run([sys.executable, str(script), "50", str(path), "--ros-args", *arguments])
    assert killer.popen.wait(600) == 0, killer.log[-3000:]
    assert killer.log.count("killed in mid-save; the map opens") == 50
    assert len(load_map(path)[0].ids) == 3000
    assert len(list(path.parent.iterdir())) == 2, "each save clears the draft of the one before"
