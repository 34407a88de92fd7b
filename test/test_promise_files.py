"""What users stored with release 0.1.0 opens, whole. data/README.md says how each file was made."""

import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from driving import finite

from mhe_slam_ros import Config, Estimator
from mhe_slam_ros.cli import main
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.maps.map_file import load_map

DATA = Path(__file__).parent / "data"
RELEASE = DATA / "release_0.1.0"
# Each map, and the settings that it was made with.
MAPS = {"default": {}, "coupled": {"scheme": "coupled"}, "paper": {"tuning": "paper"}}
CONFIGS = ["mhe_slam", "paper", "gps_imu", "nav2", "tag_camera", "calibrated"]


def contents(path):
    """The header and the arrays of a file of version 1, read without the product's reader."""
    _, header, numbers = path.read_bytes()[:-32].split(b"\n", 2)
    header, numbers, arrays = json.loads(header), np.frombuffer(numbers, "<f8"), {}
    for name, shape in header["arrays"].items():
        array, numbers = np.split(numbers, [math.prod(shape)])
        arrays[name] = finite(array.reshape(shape))
    return header, arrays


def rows_of(path):
    with path.open() as file:
        return {row["id"]: row for row in csv.DictReader(file)}


def run(log, out, settings):
    """The summary, and the rows of landmarks.csv."""
    sets = [f"--set={name}={value}" for name, value in settings.items()]
    assert main(["run", str(log), "--out", str(out), "--no-report", *sets]) == 0
    return json.loads((out / "summary.json").read_text()), rows_of(out / "landmarks.csv")


def numbers(rows, columns):
    return np.array([[float(row[name] or "nan") for name in columns] for row in rows.values()])


@pytest.fixture
def parked(tmp_path):
    """A log in which nothing is seen, so that what comes out is what was loaded."""
    (tmp_path / "parked").mkdir()
    (tmp_path / "parked" / "odometry.csv").write_text("t,x,y,theta\n0,0,0,0\n0.1,0,0,0\n")
    return tmp_path / "parked"


@pytest.mark.parametrize(
    ("path", "settings"),
    [(RELEASE / "maps" / f"{name}.map", settings) for name, settings in MAPS.items()]
    + [(DATA / "version_1.map", {})],
    ids=[*MAPS, "text IDs and a datum"],
)
def test_every_number_of_a_map_reaches_the_estimator(path, settings):
    header, arrays = contents(path)
    saved, datum = load_map(path)
    assert (saved.model, saved.ids) == (header["model"], header["ids"])
    assert (datum and list(datum)) == header["datum"]
    assert ("joint_covariance" in arrays) == (settings.get("scheme") == "coupled")

    config = Config.from_dict({"landmarks.model": saved.model, "compile": False, **settings})
    kept = Estimator(config, saved=saved).export_map()
    assert kept.ids == header["ids"]
    if "joint_rows" in arrays:
        # The anchors of the first run have joined the others, so the rows may have moved.
        places = [list(kept.arrays["joint_rows"]).index(row) for row in arrays.pop("joint_rows")]
        entries = (2 * np.array(places)[:, None] + (0, 1)).ravel()
        joint = kept.arrays["joint_covariance"][np.ix_(entries, entries)]
        np.testing.assert_allclose(joint, arrays.pop("joint_covariance"), rtol=1e-6, atol=1e-15)
    # A waiting landmark has no estimate, and no release reads what stands for its covariance.
    for each in (arrays, kept.arrays):
        each["covariance"] = each["covariance"] * arrays["is_mapped"]
    for name, array in arrays.items():
        np.testing.assert_allclose(kept.arrays[name], array, rtol=1e-6, atol=1e-15, err_msg=name)


@pytest.mark.parametrize("opened_as", MAPS)
@pytest.mark.parametrize("name", MAPS)
def test_a_map_means_what_it_meant_in_any_scheme(name, opened_as, parked, tmp_path):
    shutil.copy(RELEASE / "maps" / f"{name}.map", tmp_path / "hall.map")
    settings = MAPS[opened_as] | {"landmarks.model": "range_bearing", "compile": False}
    then = rows_of(RELEASE / "maps" / f"{name}.csv")
    mapped = {id: row for id, row in then.items() if row["status"] == "mapped"}
    assert len(mapped) == 11
    for _ in ("the release's file", "that file, saved again"):
        _, now = run(parked, tmp_path / "out", settings | {"map_file": tmp_path / "hall.map"})
        statuses = [(id, row["status"].replace("anchor", "mapped")) for id, row in then.items()]
        assert [(id, row["status"]) for id, row in now.items()] == statuses
        now = {id: now[id] for id in mapped}
        for columns, tolerance in (
            (("x", "y", "bound", "theory_bound"), {"abs": 3e-6}),
            (("var_x", "cov_xy", "var_y", "sightings", "informativity"), {"rel": 1e-6}),
        ):
            assert numbers(now, columns) == pytest.approx(numbers(mapped, columns), **tolerance)


@pytest.mark.parametrize("scheme", ["auto", "coupled"])
def test_a_loaded_theory_bound_goes_when_its_estimate_moves(scheme, tmp_path):
    shutil.copy(RELEASE / "maps" / "paper.map", tmp_path / "hall.map")
    then = rows_of(RELEASE / "maps" / "paper.csv")
    settings = {"scheme": scheme, "map_file": tmp_path / "hall.map", "compile": False}
    _, now = run(RELEASE / "log", tmp_path / "out", settings)
    moved = [id for id, row in then.items() if row["x"] and now[id]["x"] != row["x"]]
    assert any(then[id]["theory_bound"] != "inf" for id in moved)
    assert {now[id]["theory_bound"] for id in moved} == {"inf"}


@pytest.mark.parametrize("file", ["default.map", "coupled.map", "default.csv"])
def test_a_map_or_a_result_serves_as_anchors(file, parked, tmp_path):
    path = RELEASE / "maps" / file
    then = {id: row for id, row in rows_of(path.with_suffix(".csv")).items() if row["x"]}
    _, now = run(parked, tmp_path / "out", {"anchors_file": path, "compile": False})
    assert list(now) == list(then) and [row["status"] for row in now.values()] == ["anchor"] * 13
    columns = ("x", "y", "bound")
    assert numbers(now, columns) == pytest.approx(finite(numbers(then, columns)), abs=3e-6)


def stated(tree, prefix=""):
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from stated(value, f"{prefix}{key}.")
        else:
            yield prefix + key, tuple(value) if isinstance(value, list) else value


@pytest.mark.parametrize("file", [*(f"configs/{name}.yaml" for name in CONFIGS), "log/config.yaml"])
def test_every_value_of_a_config_is_in_force(file):
    (section,) = yaml.safe_load((RELEASE / file).read_text()).values()
    values, config = dict(stated(section["ros__parameters"])), read_config(RELEASE / file)
    assert len(values) >= 10
    if "anchors_file" in values:
        assert Path(config.anchors_file).samefile(
            (RELEASE / file).parent / values.pop("anchors_file")
        )
    if "map_file" in values:
        assert Path(config.map_file).expanduser() == Path(values.pop("map_file")).expanduser()
    assert {name: config.to_dict()[name] for name in values} == values


def test_every_row_of_a_log_is_used(tmp_path):
    summary, now = run(RELEASE / "log", tmp_path, {})
    counts, errors = summary["counts"], summary["errors"]
    assert summary["warnings"] == []
    assert [name for name in counts if name.startswith("dropped") and counts[name]] == []
    assert summary["ticks"] == summary["pose_status"]["bounded"] == errors["ticks_scored"] == 50
    assert (summary["landmarks"]["anchor"], errors["landmarks_true"]) == (2, 48)
    assert now.keys() == rows_of(RELEASE / "maps" / "default.csv").keys()
    assert numbers(now, ["sightings"]).sum() + counts["rejected_observations"] == 283
    assert errors["landmarks_scored"] >= 11
    assert errors["pose_rmse"] < 0.02 and errors["map_rmse"] < 0.02
