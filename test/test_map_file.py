"""Saved maps come back exactly, or are refused and left alone."""

import errno
import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as st_numpy

import mhe_slam_ros
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import SavedMap
from mhe_slam_ros.io.maps.map_file import is_map_file, load_map, save_map

SMALL = SavedMap("bearing", [7, "7"], {"positions": np.array([[1.0, 2.0], [3.0, np.nan]])})
HEADER = {"model": "bearing", "datum": None, "arrays": {"a": [1]}, "ids": [1]}

json_values = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.just("a"), inner),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("maps") / "scratch.map"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "whole.map"
    save_map(path, SMALL)
    return path.read_bytes()


def sealed(header, floats=bytes(8), version=1):
    """A file as docs/map-file.md describes it, with a right checksum."""
    line = header if isinstance(header, bytes) else json.dumps(header).encode()
    body = b"mhe_slam_ros map %d\n%s\n%s" % (version, line, floats)
    return body + hashlib.sha256(body).digest()


@settings(max_examples=40)
@given(
    ids=st.lists(st.integers(-(2**70), 2**70) | st.text(max_size=9), unique=True, max_size=4),
    arrays=st.dictionaries(
        st.text(max_size=4),
        st_numpy.arrays(float, st_numpy.array_shapes(min_dims=0, min_side=0, max_side=3)),
        max_size=3,
    ),
    datum=st.none() | st.tuples(st.floats(-90, 90), st.floats(-180, 180), st.floats(-99, 9000)),
)
def test_a_map_comes_back_exactly(scratch, ids, arrays, datum):
    scratch.unlink(missing_ok=True)
    arrays = {name: array.T for name, array in arrays.items()}
    save_map(scratch, SavedMap("range", ids, arrays), datum)
    loaded, loaded_datum = load_map(scratch)
    assert (loaded.model, loaded.ids, loaded_datum) == ("range", ids, datum)
    assert loaded.arrays.keys() == arrays.keys()
    for name, array in loaded.arrays.items():
        assert (array.shape, array.tobytes()) == (arrays[name].shape, arrays[name].tobytes())
        assert array.flags.writeable


def test_every_changed_byte_and_every_cut_is_refused_and_never_overwritten(scratch, whole):
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            scratch.write_bytes(damaged)
            with pytest.raises(InputError, match="damaged"):
                load_map(scratch)
            with pytest.raises(InputError, match="not overwritten"):
                save_map(scratch, SMALL)
            assert scratch.read_bytes() == damaged


def test_a_newer_map_is_refused_and_never_overwritten(scratch):
    scratch.write_bytes(sealed(HEADER, version=2))
    assert is_map_file(scratch)
    for use in (load_map, lambda path: save_map(path, SMALL)):
        with pytest.raises(InputError, match="version 2, newer"):
            use(scratch)
    assert scratch.read_bytes() == sealed(HEADER, version=2)


@example("ids", [1])
@given(st.sampled_from(list(HEADER)), json_values)
def test_any_header_is_refused_or_gives_a_map_that_can_be_saved(scratch, key, value):
    scratch.write_bytes(sealed(HEADER | {key: value}))
    try:
        loaded, datum = load_map(scratch)
    except InputError as error:
        assert str(error).isprintable() and json.dumps(value) != json.dumps(HEADER[key])
        return
    save_map(scratch, loaded, datum)
    assert load_map(scratch)[0].ids == loaded.ids


@pytest.mark.parametrize(
    "content",
    [
        sealed(HEADER | {"arrays": {"a": [10**9]}}),
        sealed(HEADER | {"arrays": {"a": [0, 10**30]}}, b""),
        sealed(HEADER | {"arrays": {"a": [-1, -1]}}),
        sealed(HEADER | {"ids": [1, 1]}),
        sealed(HEADER | {"ids": ["x" * 257]}),
        sealed(HEADER | {"datum": [10**400, 0, 0]}),
        sealed(b"[" * 100_000),
    ],
    ids=["huge", "huge and empty", "negative", "twice", "long", "datum", "deep"],
)
def test_a_right_checksum_does_not_vouch_for_the_header(scratch, content):
    scratch.write_bytes(sealed(HEADER))
    assert load_map(scratch)[0].ids == [1]
    scratch.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        load_map(scratch)


def test_the_public_functions_keep_the_datum(tmp_path):
    site, copy, datum = tmp_path / "site.map", tmp_path / "copy.map", (47.4, 8.5, 400.0)
    config = mhe_slam_ros.Config.from_dict({"compile": False})

    def seeing(landmark, saved=None):
        with mhe_slam_ros.Estimator(config, saved=saved) as estimator:
            estimator.add_odometry(0.0, 0.0, 0.0, 0.0)
            estimator.add_observation(0.0, landmark, bearing=0.5)
            estimator.step(0.0)
            estimator.flush()
            return estimator.export_map()

    mhe_slam_ros.save_map(seeing("door"), site, datum=datum)
    loaded = mhe_slam_ros.load_map(site)
    assert isinstance(loaded, mhe_slam_ros.SavedMap) and loaded.datum == datum
    mhe_slam_ros.save_map(loaded, copy)
    assert copy.read_bytes() == site.read_bytes()

    mhe_slam_ros.save_map(seeing("desk", loaded), site)
    assert (load_map(site)[0].ids, load_map(site)[1]) == (["door", "desk"], datum)
    mhe_slam_ros.save_map(seeing("elsewhere"), site)
    assert mhe_slam_ros.load_map(site).datum is None
    with pytest.raises(TypeError, match="SavedMap first"):
        mhe_slam_ros.save_map(site, loaded)


def test_what_is_not_a_map_file(tmp_path):
    (tmp_path / "anchors.csv").write_text("id,x,y\n")
    os.mkfifo(tmp_path / "pipe")
    for name in ("anchors.csv", "pipe", ".", "absent"):
        assert not is_map_file(tmp_path / name)
        with pytest.raises(InputError):
            load_map(tmp_path / name)


def test_a_full_disk_leaves_the_old_map_and_no_draft(tmp_path, monkeypatch, whole):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    path = tmp_path / "robot.map"
    path.write_bytes(whole)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        save_map(path, SavedMap("range", [], {}))
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == whole


def test_a_link_and_the_files_permissions_are_kept(tmp_path, whole):
    target, link = tmp_path / "hall.map", tmp_path / "current.map"
    target.write_bytes(whole)
    target.chmod(0o640)
    link.symlink_to(target)
    save_map(link, SavedMap("range", [1], {}))
    assert load_map(target)[0].ids == [1]
    assert target.stat().st_mode & 0o777 == 0o640


def test_kills_during_a_save_leave_a_whole_map_and_one_draft(tmp_path, whole):
    path = tmp_path / "robot.map"
    path.write_bytes(whole)
    dies_before_the_rename = (
        "import os, sys; from mhe_slam_ros.io.maps.map_file import SavedMap, save_map;"
        "os.fsync = lambda _: os.kill(os.getpid(), 9);"
        "save_map(sys.argv[1], SavedMap('range', [], {}))"
    )
    for _ in range(2):
        command = [sys.executable, "-c", dies_before_the_rename, path]
        assert subprocess.run(command, cwd=Path(__file__).parents[1]).returncode == -9
        assert load_map(path)[0].ids == SMALL.ids
        assert len(list(tmp_path.iterdir())) == 2
    save_map(path, SMALL)
    assert list(tmp_path.iterdir()) == [path]
