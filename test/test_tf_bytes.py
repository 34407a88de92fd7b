"""The reader of serialised tf messages, against rosbags' writer."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_messages import tf, typestore

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.io.messages.tf_bytes import Joint, read_joints

quick = settings(max_examples=100, derandomize=True, deadline=None, database=None)
names = st.text("abc_é1", max_size=12)
numbers = st.floats(allow_nan=False)
joints = st.tuples(names, names, st.tuples(*[numbers] * 3), st.tuples(*[numbers] * 4))


def serialised(message, little_endian=True):
    kind = message.__msgtype__
    return bytes(typestore().serialize_cdr(message, kind, little_endian=little_endian))


@quick
@given(st.lists(joints, max_size=4), st.booleans())
def test_every_field_comes_back(written, little_endian):
    data = serialised(tf(*written, stamp=12.5), little_endian)
    assert read_joints(data) == [
        Joint(parent, child, (12, 500_000_000), at + turn) for parent, child, at, turn in written
    ]


@quick
@given(joints, st.integers(1, 60))
def test_a_message_that_is_cut_short_is_refused(joint, missing):
    with pytest.raises(InputError):
        read_joints(serialised(tf(joint))[:-missing])


@pytest.mark.parametrize("data", [b"", b"\0\7\0\0\0\0\0\0", b"\0\1\0\0" + b"\xff" * 200])
def test_other_bytes_are_refused(data):
    with pytest.raises(InputError, match="TFMessage"):
        read_joints(data)
