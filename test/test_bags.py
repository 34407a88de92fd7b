"""Bags of each format, sound and faulty, as streams of measurements."""

import sqlite3
import sys
from collections import Counter
from contextlib import closing

import numpy as np
import pytest
from made_messages import (
    LEVEL,
    OPTICAL,
    aruco,
    definition,
    gps,
    in_base,
    odometry,
    tf,
    turn,
    write_bag,
)

from mhe_slam_ros import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Fix, Observations, Odometry
from mhe_slam_ros.io.bag import is_bag, open_bag, order
from mhe_slam_ros.io.bag.storage import Storage
from mhe_slam_ros.io.config.config_file import read_config

FORMATS = ["sqlite3", "mcap", "ros1"]
RECORDER = 1.7e9  # its clock is not that of the stamps, as under simulated time
CAMERA = ("base_link", "camera", (0.5, 0.0, 0.3), OPTICAL)
ARUCO = "aruco_opencv_msgs/msg/ArucoDetection"


def drive(stamps=range(100, 110)):
    return [("/odom", RECORDER + stamp, odometry(stamp, (stamp, 0.0))) for stamp in stamps]


def sightings(stamps=range(101, 106), delay=0.0, frame="base_link", at=(2.0, 1.0, 0.0)):
    return [
        ("/observations", RECORDER + stamp + delay, aruco({7: at}, stamp, frame))
        for stamp in stamps
    ]


def read(path, msg_dir=None, **settings):
    config = Config.from_dict({"landmarks.model": "position", **settings})
    recording = open_bag(path, config, msg_dir)
    return recording, list(recording.measurements())


def only(kind, measurements):
    return [each for each in measurements if isinstance(each, kind)]


def strip_definitions(bag):
    with closing(sqlite3.connect(next(bag.glob("*.db3")))) as database, database:
        database.execute("DELETE FROM message_definitions")


@pytest.mark.parametrize("storage", FORMATS)
def test_a_bag_is_read_in_stamp_order_with_its_static_mounts(tmp_path, storage):
    records = drive() + sightings(delay=2.5, frame="camera", at=(-1.0, 0.0, 2.0))
    records += [("/pose", RECORDER + 103, gps(stamp=102.5))]
    records += [("/tf_static", RECORDER + 109, tf(CAMERA, stamp=0.0))]
    path = write_bag(tmp_path, records, storage)
    assert is_bag(path)
    recording, found = read(path)
    assert Counter(map(type, found)) == {Odometry: 10, Observations: 5, Fix: 1}
    assert [each.stamp for each in found] == sorted(each.stamp for each in found)
    assert in_base(only(Observations, found)[0]) == {7: pytest.approx((2.5, 1.0))}
    assert recording.span == pytest.approx((100, 109))
    assert recording.datum == (47.0, 8.0, 400.0)
    assert recording.warnings == []
    assert len(list(recording.measurements())) == len(found)


@pytest.mark.parametrize("storage", FORMATS[:2])
def test_a_bag_whose_recorder_wrote_no_metadata(tmp_path, storage):
    path = write_bag(tmp_path, drive(), storage)
    assert len(read(path / "metadata.yaml")[1]) == 10
    (path / "metadata.yaml").unlink()
    for way_in in (path, next(path.iterdir())):
        assert is_bag(way_in)
        assert len(read(way_in)[1]) == 10
    assert not is_bag(tmp_path)


def test_tags_and_a_turning_camera_on_tf(tmp_path):
    records = [*drive(), ("/tf_static", RECORDER, tf(("head", "camera", (0.0,), OPTICAL)))]
    for stamp in (100, 101, 102):
        head = ("base_link", "head", (0.0,), turn(0.2 * (stamp - 100)))
        records.append(("/tf", RECORDER + stamp, tf(head, stamp=stamp)))
    tag = ("camera", "tag36h11:3", (0.0, 0.0, 2.0), LEVEL)
    records.append(("/tf", RECORDER + 101.5, tf(tag, stamp=101.5)))
    (seen,) = only(Observations, read(write_bag(tmp_path, records), landmarks={"topic": "tf"})[1])
    assert in_base(seen) == {"tag36h11:3": pytest.approx((2 * np.cos(0.3), 2 * np.sin(0.3)))}


@pytest.mark.parametrize("storage", FORMATS)
@pytest.mark.parametrize("footprint_on", ["/tf_static", "/tf"])
def test_odometry_on_tf_among_other_transforms(tmp_path, storage, footprint_on):
    footprint = ("base_footprint", "base_link", (0.25, 0.0, 0.1), LEVEL)
    others = [("odom", "dock", (7.0,), LEVEL), ("map", "odom", (9.0,), LEVEL), CAMERA]
    records = [(footprint_on, RECORDER + 101, tf(footprint, stamp=101.0))]
    for stamp in range(100, 110):
        wheels = ("odom", "base_footprint", (stamp, 0.0), turn(np.pi / 2))
        tag = ("camera", "tag36h11:3", (0.0, 0.0, 2.0), LEVEL)
        records.append(("/tf", RECORDER + stamp - 0.1, tf(*others, stamp=stamp + 0.5)))
        records.append(("/tf", RECORDER + stamp, tf(tag, wheels, stamp=stamp)))
    topics = {"odometry.topic": "/tf", "landmarks.topic": "/tf"}
    recording, found = read(write_bag(tmp_path, records, storage), **topics)
    expected = [(stamp, stamp, 0.25, np.pi / 2) for stamp in range(100, 110)]
    assert np.array(only(Odometry, found)) == pytest.approx(np.array(expected))
    assert len(only(Observations, found)) == 10
    assert recording.span == pytest.approx((100, 109)) and recording.warnings == []


def test_tf_that_holds_no_odometry_names_the_frames(tmp_path):
    records = [("/tf", RECORDER, tf(("odom", "chassis", (1.0,), LEVEL), CAMERA))]
    with pytest.raises(InputError, match="no transform leads from 'odom' to 'base_link'"):
        read(write_bag(tmp_path, records), odometry={"topic": "/tf"})


def test_tf_comes_from_this_robots_namespace(tmp_path):
    records = [("/a/odom", *record[1:]) for record in drive()] + sightings(frame="laser")
    for robot, x in (("a", 1.0), ("b", 9.0)):
        records.append(
            (f"/{robot}/tf_static", RECORDER + x, tf(("base_link", "laser", (x,), LEVEL)))
        )
    _, found = read(write_bag(tmp_path, records), odometry={"topic": "a/odom"})
    assert only(Observations, found)[0].mount == (1.0, 0.0, 0.0)


@pytest.mark.parametrize("group", ["odometry", "pose", "heading", "landmarks"])
def test_a_wrong_topic_gets_the_list_of_topics(tmp_path, group):
    with pytest.raises(InputError, match=rf"'/oops' \('{group}.*/odom \(nav_msgs/msg/Odometry\)"):
        read(write_bag(tmp_path, drive()), **{group: {"topic": "/oops"}})


def test_a_topic_with_nothing_usable_is_an_error_with_the_cause(tmp_path):
    records = drive() + sightings(frame="laser") + [("/tf_static", RECORDER, tf(CAMERA))]
    records.append(("/observations", RECORDER + 107, aruco({}, 107)))
    with pytest.raises(InputError, match=r"/observations: no message.*'laser' to 'base_link'"):
        read(write_bag(tmp_path, records))


def test_odometry_that_is_never_stamped_is_an_error(tmp_path):
    records = [("/odom", RECORDER + second, odometry(0.0)) for second in range(2)]
    with pytest.raises(InputError, match=r"/odom: no message.*stamp is zero"):
        read(write_bag(tmp_path, records))


def test_stamps_from_another_clock_are_named(tmp_path):
    records = [("/pose", RECORDER + 101, gps(stamp=RECORDER + 101))]
    with pytest.raises(InputError, match=r"/pose: no message.*another clock"):
        read(write_bag(tmp_path, drive() + records))


def test_a_gps_that_never_has_a_fix_is_a_warning(tmp_path):
    records = [
        ("/pose", RECORDER + stamp, gps(status=-1, stamp=stamp)) for stamp in range(100, 105)
    ]
    recording, found = read(write_bag(tmp_path, drive() + sightings() + records))
    assert len(found) == 15
    assert "5 of 5 messages dropped: the GPS receiver has no fix" in recording.warnings[0]


def test_bad_messages_and_wild_stamps_are_dropped_and_counted(tmp_path):
    faults = [
        ("/odom", RECORDER + 99, odometry(2e9)),
        ("/odom", RECORDER + 102.5, odometry(1e6)),
        ("/odom", RECORDER + 103.5, odometry(0.0)),
        ("/odom", RECORDER + 104.5, odometry(104.5), b"\0\1\0\0cut short"),
        *sightings([50], delay=55),
    ]
    recording, found = read(write_bag(tmp_path, drive() + sightings() + faults))
    assert [each.stamp for each in only(Odometry, found)] == list(range(100, 110))
    assert len(only(Observations, found)) == 5
    assert recording.counts["dropped_messages"] == 5
    assert recording.span[0] == 100


def test_a_pause_is_not_a_jump(tmp_path):
    after_a_gap = drive(range(500, 503))
    clock_stood = [(topic, time + 300, message) for topic, time, message in drive(range(503, 506))]
    recording, found = read(write_bag(tmp_path, drive() + after_a_gap + clock_stood))
    assert len(found) == 16
    assert recording.counts["dropped_messages"] == 0


@pytest.mark.parametrize("start", [10, 104])
def test_a_clock_that_jumps_back_ends_the_run(tmp_path, start):
    stamps = range(start, 130)
    again = [(topic, time + 110 - start, message) for topic, time, message in drive(stamps)]
    recording, found = read(write_bag(tmp_path, drive() + again))
    assert len(found) == 10
    assert f"jump back, from 109.000 to {start}.000" in "".join(recording.warnings)


@pytest.mark.parametrize(
    ("stamps", "rows"), [(range(100, 200), 1000), (np.arange(100, 101, 0.01), 8)]
)
def test_only_a_little_of_a_bag_is_held_at_a_time(tmp_path, monkeypatch, stamps, rows):
    recording = open_bag(write_bag(tmp_path, drive(stamps)), Config())
    monkeypatch.setattr(order, "MAX_BUFFERED_ROWS", rows)
    taken, messages = [], Storage.messages
    monkeypatch.setattr(
        Storage, "messages", lambda *args: (taken.append(raw) or raw for raw in messages(*args))
    )
    held = [len(taken) - given for given, _ in enumerate(recording.measurements())]
    assert len(held) == 100
    assert max(held) <= 12


@pytest.mark.parametrize(
    ("folder", "encoding"), [("src/aruco_opencv_msgs/msg", "utf-8-sig"), ("", "utf-16")]
)
def test_msg_dir_defines_what_the_bag_does_not(tmp_path, folder, encoding):
    path = write_bag(tmp_path, drive() + sightings(), "sqlite3")
    strip_definitions(path)
    with pytest.raises(InputError, match=r"--msg-dir.*aruco_opencv_msgs/msg/ArucoDetection\.msg"):
        read(path)
    files = tmp_path / "msgs" / folder
    files.mkdir(parents=True)
    for name in ("ArucoDetection", "MarkerPose"):
        text = definition(f"aruco_opencv_msgs/{name}").replace("\n", "\r\n")
        (files / f"{name}.msg").write_bytes(text.encode(encoding))
    assert len(only(Observations, read(path, tmp_path / "msgs")[1])) == 5


def test_an_odd_definition_spoils_only_its_own_topic(tmp_path):
    endless = {ARUCO: "geometry_msgs/Pose[2000000000] markers"}
    path = write_bag(tmp_path, drive() + sightings(), definitions=endless)
    with pytest.raises(InputError, match="fixed array"):
        read(path)
    records = [("/other", *record[1:]) for record in sightings()]
    path = write_bag(tmp_path / "other", drive() + records, definitions=endless)
    assert len(read(path)[1]) == 10


def test_a_type_name_cannot_become_python_source(tmp_path):
    path = write_bag(tmp_path, drive(), "sqlite3")
    (file,) = path.glob("*.db3")
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE topics SET type = 'a: pass # /msg/Odometry'")
    with pytest.raises(InputError, match="not a name"):
        read(file)


@pytest.mark.parametrize("storage", FORMATS)
def test_a_damaged_bag_gives_one_line_or_sound_data(tmp_path, storage):
    path = write_bag(tmp_path, drive(), storage)
    file = path if path.is_file() else max(path.iterdir(), key=lambda file: file.stat().st_size)
    whole = file.read_bytes()
    for content in (b"", b"not a bag\n" * 50, whole[: len(whole) // 2]):
        file.write_bytes(content)
        with pytest.raises(InputError, match=r"\A[^\n]*damaged or unfinished[^\n]*\Z"):
            read(path)
    random = np.random.default_rng(0)
    for _ in range(8):
        scrambled = np.frombuffer(whole, "u1").copy()
        scrambled[random.integers(len(whole), size=8)] = random.integers(256, size=8)
        file.write_bytes(scrambled)
        try:
            assert np.isfinite(read(path)[1]).all()
        except InputError as error:
            assert str(error).isprintable()


def test_without_rosbags_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "rosbags", None)
    with pytest.raises(InputError, match=r"mhe_slam_ros\[bags\]"):
        open_bag(tmp_path, Config())


def test_a_real_rosbag2_with_a_custom_type(shared_data):
    folder = shared_data / "turtlebot_tags"
    recording = open_bag(folder / "bag", read_config(folder / "config.yaml"), folder / "msgs")
    assert Counter(map(type, recording.measurements())) == {Odometry: 2299, Observations: 385}


def test_a_real_ros1_bag_with_gps(shared_data):
    folder = shared_data / "husky_gps"
    recording = open_bag(folder / "husky.bag", read_config(folder / "config.yaml"))
    assert Counter(map(type, recording.measurements())) == {Odometry: 3952, Fix: 989}
    assert recording.datum[:2] == pytest.approx((42.376, -71.147), abs=1e-3)
