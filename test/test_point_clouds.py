"""Observations in a PointCloud2, however it is laid out."""

import array
import math
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_messages import reader

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import MODEL_COLUMNS

CODES = dict(enumerate("bBhHiIfdqQ", 1))  # struct's letter for each PointField.datatype
FLOAT32 = 7


def pack(points, types, height=1, big=False, gap=0, row_gap=0, holder=bytes):
    """`types` gives the fields in order; `gap` pads each field, `row_gap` each row."""
    layout = (">" if big else "<") + "".join(f"{CODES[kind]}{gap}x" for kind in types.values())
    fields, offset = [], 0
    for name, kind in types.items():
        fields.append(SimpleNamespace(name=name, offset=offset, datatype=kind, count=1))
        offset += struct.calcsize("<" + CODES[kind]) + gap
    width = len(points) // height
    packed = [struct.pack(layout, *(point[name] for name in types)) for point in points]
    rows = [b"".join(packed[row * width : (row + 1) * width]) for row in range(height)]
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=5, nanosec=0), frame_id=""),
        height=height,
        width=width,
        fields=fields,
        is_bigendian=big,
        point_step=offset,
        row_step=offset * width + row_gap,
        data=holder(b"".join(row + b"\xff" * row_gap for row in rows)),
    )


def floats(*points):
    return pack(points, dict.fromkeys(points[0], FLOAT32))


@st.composite
def clouds(draw):
    names = draw(st.permutations(["id", "x", "y", "z", "intensity"]))
    types = {name: draw(st.sampled_from(list(CODES))) for name in names}
    height, width = draw(st.integers(1, 3)), draw(st.integers(1, 3))
    point = st.fixed_dictionaries(dict.fromkeys(names, st.integers(1, 127)))
    points = draw(st.lists(point, min_size=height * width, max_size=height * width))
    holders = [bytes, list, lambda data: array.array("B", data), lambda d: np.frombuffer(d, "u1")]
    gaps = draw(st.integers(0, 3)), draw(st.integers(0, 5))
    holder = draw(st.sampled_from(holders))
    return points, pack(points, types, height, draw(st.booleans()), *gaps, holder)


@given(clouds())
def test_any_layout_gives_the_same_points(made):
    points, cloud = made
    (seen,) = reader().observations(cloud)
    assert seen.ids == [point["id"] for point in points]
    assert all(type(id) is int for id in seen.ids)
    assert seen.values.tolist() == [[point["x"], point["y"]] for point in points]


@pytest.mark.filterwarnings("error")
@settings(max_examples=150)
@given(clouds(), st.sampled_from(list(MODEL_COLUMNS)), st.data())
def test_a_damaged_cloud_is_refused_or_gives_sound_numbers(made, model, data):
    _, cloud = made
    field = data.draw(st.sampled_from(cloud.fields))
    sizes = [(cloud, name) for name in ("height", "width", "point_step", "row_step")]
    sizes += [(field, name) for name in ("offset", "datatype", "count")]
    for owner, name in data.draw(st.lists(st.sampled_from(sizes), max_size=2)):
        setattr(owner, name, data.draw(st.integers(0, 40) | st.integers(0, 2**32 - 1)))
    size = len(cloud.data)
    cloud.data = data.draw(st.binary(min_size=size, max_size=size) | st.binary(max_size=size))
    try:
        found = reader({"landmarks.model": model}).observations(cloud)
    except InputError as error:
        assert "\n" not in str(error)
        assert not str(error).startswith("expected")  # each cause has a message of its own
        return
    for seen in found:
        assert seen.values.shape == (len(seen.ids), len(MODEL_COLUMNS[model]))
        assert np.isfinite(seen.values).all()


def test_the_models_own_fields_come_first():
    cloud = floats({"id": 2, "x": 0, "y": 3, "bearing": 0.5, "range": 2})
    assert reader({"landmarks.model": "bearing"}).observations(cloud)[0].values[0, 0] == 0.5
    assert reader({"landmarks.model": "range"}).observations(cloud)[0].values[0, 0] == 2
    assert reader().observations(cloud)[0].values.tolist() == [[0, 3]]


def test_holes_and_unknown_ids_are_skipped():
    messages = reader()
    hole, unknown = {"id": 0.3, "x": math.nan, "y": math.nan}, {"id": -1, "x": 1, "y": 1}
    assert messages.observations(floats(hole, unknown, {"id": 7, "x": 1, "y": 2}))[0].ids == [7]
    assert messages.observations(floats(hole)) == []
    assert messages.counts["skipped_detections"] == 3


def test_an_empty_cloud_needs_no_fields():
    assert reader().observations(pack([], {})) == []


def test_a_field_may_have_another_name():
    cloud = floats({"label": 4, "x": 1, "y": 2})
    with pytest.raises(InputError, match=r"no field 'id'.*'label', 'x', 'y'"):
        reader().observations(cloud)
    assert reader({"landmarks.fields.id": "label"}).observations(cloud)[0].ids == [4]


def test_a_cloud_that_claims_too_many_points_is_refused():
    cloud = floats({"id": 4, "x": 1, "y": 2})
    cloud.height = cloud.width = 2**32 - 1
    with pytest.raises(InputError, match="limit"):
        reader().observations(cloud)
