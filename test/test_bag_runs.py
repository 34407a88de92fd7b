"""From a bag to a saved map, and on from a map that an earlier release saved."""

import cmath
import csv
import math
import shutil
from pathlib import Path

import pytest
from made_messages import LEVEL, OPTICAL, gps, header, make, odometry, tf, turn, write_bag

from mhe_slam_ros.cli import main
from mhe_slam_ros.io.maps.map_file import load_map

# Saved by `run(..., ["tag36h11:3", "7"], START)`. Never remake it: users have such files.
VERSION_1 = Path(__file__).parent / "data" / "version_1.map"

TAGS = {"tag36h11:3": 4 + 3j, "7": 5 + 1j, "dock": 3 + 2j}  # east + i north
START, HEADING = 0j, 0.5
CAMERA, ANTENNA = 0.3 + 0.1j, -0.2 + 0j
EAST_PER_DEGREE, NORTH_PER_DEGREE = 111_319.49, 110_574.28  # on the equator
SETTINGS = [
    "landmarks.topic=/tf",
    "landmarks.model=range_bearing",
    "pose.topic=/fix",
    "heading.topic=/imu",
]


def records(names, start, camera_ahead=0.0):
    """Two seconds straight ahead, with a camera, a GPS antenna and an IMU that faces left."""
    facing = cmath.exp(1j * HEADING)
    mounts = [
        ("base_link", "camera", (CAMERA.real, CAMERA.imag, 0.5), OPTICAL),
        ("base_link", "gps", (ANTENNA.real, ANTENNA.imag, 1.0), LEVEL),
        ("base_link", "imu", (0.0,), turn(math.pi / 2)),
    ]
    yield "/tf_static", 100.0, tf(*mounts)
    for tick in range(21):
        stamp, travelled = 100 + tick / 10, tick / 20
        base = start + facing * travelled
        antenna = base - START  # from where the antenna first was, since the robot never turns
        place = antenna.imag / NORTH_PER_DEGREE, 30 + antenna.real / EAST_PER_DEGREE, 0.0
        imu = {"header": header(stamp, "imu"), "orientation": turn(HEADING + math.pi / 2)}
        seen = {name: (TAGS[name] - base) / facing - CAMERA for name in names}
        tags = [("camera", name, (-at.imag, 0.2, at.real), LEVEL) for name, at in seen.items()]
        yield "/odom", stamp, odometry(stamp, (travelled, 0.0))
        yield "/fix", stamp, gps(*place, stamp=stamp, frame="gps")
        yield "/imu", stamp, make("sensor_msgs/Imu", **imu)
        yield "/tf", stamp + 0.25, tf(*tags, stamp=stamp + camera_ahead)


def run(folder, names, start, camera_ahead=0.0):
    """The rows of landmarks.csv, by ID."""
    bag = write_bag(folder, records(names, start, camera_ahead))
    settings = [f"--set={setting}" for setting in (*SETTINGS, f"map_file={folder / 'robot.map'}")]
    settings.append(f"--set=landmarks.delay={camera_ahead}")
    assert main(["run", str(bag), "--out", str(folder / "out"), "--no-report", *settings]) == 0
    with (folder / "out" / "landmarks.csv").open() as file:
        return {row["id"]: row for row in csv.DictReader(file)}


def assert_mapped(rows, names):
    assert sorted(rows) == sorted(names)
    for name, row in rows.items():
        # The map's origin is the first fix, which is where the antenna was.
        truth = TAGS[name] - cmath.exp(1j * HEADING) * ANTENNA
        assert row["status"] == "mapped"
        assert complex(float(row["x"]), float(row["y"])) == pytest.approx(truth, abs=1e-3)
        assert abs(complex(float(row["x"]), float(row["y"])) - truth) <= float(row["bound"]) < 3


def test_tags_gps_and_an_imu_give_a_map_that_is_saved_with_its_datum(tmp_path):
    assert_mapped(run(tmp_path, TAGS, START), TAGS)
    saved, datum = load_map(tmp_path / "robot.map")
    assert saved.ids == ["tag36h11:3", 7, "dock"]
    assert datum == (0.0, 30.0, 0.0)


def test_mapping_goes_on_from_a_file_of_version_1(tmp_path):
    shutil.copy(VERSION_1, tmp_path / "robot.map")
    rows = run(tmp_path, ["7", "dock"], START + 1 - 2j)
    assert_mapped(rows, TAGS)
    assert [int(rows[name]["sightings"]) for name in TAGS] == [21, 42, 21]


@pytest.mark.parametrize("seconds", [2.0, 25.0, -25.0])
def test_a_camera_with_its_own_clock_loses_no_sighting(tmp_path, seconds):
    rows = run(tmp_path, TAGS, START, camera_ahead=seconds)
    assert_mapped(rows, TAGS)
    assert [int(row["sightings"]) for row in rows.values()] == [21] * 3
