"""Odometry, fixes, GPS and IMU messages, sound and faulty."""

import math

import numpy as np
import pytest
from made_messages import LEVEL, gps, header, make, odometry, pose, reader, tf, turn

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Fix
from mhe_slam_ros.io.bag.tf_tree import TfTree
from mhe_slam_ros.io.messages import NoGpsFix

ZERO = (0.0, 0.0, 0.0, 0.0)
ON_ITS_SIDE = (math.sqrt(0.5), 0.0, 0.0, math.sqrt(0.5))  # a quarter turn about x


def mounted(frame, translation, rotation=LEVEL):
    tree = TfTree()
    tree.add(tf(("base_link", frame, translation, rotation)), static=True)
    return tree.lookup


def fix_message(variances=(0.0,) * 6, orientation=LEVEL, position=(1.0, 2.0)):
    at = {"pose": pose(position, orientation), "covariance": np.diag(variances).ravel()}
    return make("geometry_msgs/PoseWithCovarianceStamped", header=header(), pose=at)


def imu(orientation, variances=(0.0, 0.0, 0.0)):
    return make(
        "sensor_msgs/Imu",
        header=header(frame="imu"),
        orientation=orientation,
        orientation_covariance=np.diag(variances).ravel(),
    )


def on_its_side_heading(yaw):
    cosine, sine = math.sqrt(0.5) * math.cos(yaw / 2), math.sqrt(0.5) * math.sin(yaw / 2)
    return cosine, sine, sine, cosine


@pytest.mark.parametrize("length", [1.0, 0.01, -3.0, 1e300])
def test_a_quaternion_need_not_have_unit_length(length):
    message = odometry(5.25, (1.0, 2.0), tuple(length * part for part in turn(2.5)))
    assert reader().odometry(message) == [pytest.approx((5.25, 1.0, 2.0, 2.5))]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"orientation": ZERO}, "not a rotation"),
        ({"orientation": (math.nan, 0, 0, 1)}, "not a rotation"),
        ({"position": (math.nan, 0)}, "position"),
        ({"position": (0, 1e308)}, "position"),
        ({"stamp": 0.0}, "stamp is zero"),
        ({"stamp": -4.0}, "not a time"),
    ],
)
def test_bad_odometry_is_refused(fault, cause):
    with pytest.raises(InputError, match=cause):
        reader().odometry(odometry(**fault))


def test_a_clock_may_start_at_zero():
    assert reader().odometry(odometry(0.0), received=0.01)[0].stamp == 0
    with pytest.raises(InputError, match="stamp is zero"):
        reader().odometry(odometry(0.0), received=60.0)


def test_odometry_of_another_frame_is_moved_to_the_base():
    message = odometry(5.0, (1.0, 1.0), turn(math.pi / 2), child="tracker")
    lookup = mounted("tracker", (0.5, 0.0, 0.2), turn(math.pi / 2))
    assert reader(lookup=lookup).odometry(message) == [pytest.approx((5.0, 0.5, 1.0, 0.0))]
    without = reader(lookup=mounted("laser", (0.0,)))
    assert without.odometry(message)[0].x == 1.0
    assert "'tracker'" in without.warnings[0]


@pytest.mark.parametrize("method", ["odometry", "fix", "heading", "observations"])
def test_a_message_of_the_wrong_type_is_named(method):
    with pytest.raises(InputError, match="geometry_msgs/msg/Twist"):
        getattr(reader(), method)(make("geometry_msgs/Twist"))


def test_three_types_give_the_same_fix():
    stamped = make("geometry_msgs/PoseStamped", header=header(), pose=pose((1.0, 2.0)))
    for message in (stamped, fix_message(), odometry(5.0, (1.0, 2.0))):
        assert reader().fix(message) == [Fix(5.0, 1.0, 2.0, 0.0)]


def test_a_fix_of_a_mounted_sensor_has_the_bases_heading():
    message = odometry(5.0, (1.0, 2.0), on_its_side_heading(0.7), child="marker")
    lookup = mounted("marker", (0.3, 0.1, 0.5), ON_ITS_SIDE)
    (fix,) = reader(lookup=lookup).fix(message)
    assert (fix.x, fix.y, fix.theta, *fix.mount) == pytest.approx((1.0, 2.0, 0.7, 0.3, 0.1, 0.0))
    assert reader({"pose.mount": [0, 0, 0]}, lookup).fix(message)[0].mount is None


@pytest.mark.parametrize("variance", [0.0, -1.0, math.nan])
def test_a_covariance_that_says_nothing_leaves_the_parameters_to_weigh(variance):
    assert reader().fix(fix_message((variance,) * 6)) == [Fix(5.0, 1.0, 2.0, 0.0)]


@pytest.mark.parametrize("variance", [1e12, 1e13, 1e308, math.inf])
@pytest.mark.parametrize("other_axis", [0.0, 1.0, math.inf])
def test_a_huge_variance_counts_for_next_to_nothing(variance, other_axis):
    (fix,) = reader().fix(fix_message((variance, other_axis, 0, 0, 0, variance)))
    assert fix.sigma_xy == pytest.approx(1e6) and fix.theta is None


def test_a_reported_sigma_is_that_of_the_worst_direction():
    message = fix_message((4.0, 4.0, 0, 0, 0, 0.01))
    message.pose.covariance[[1, 6]] = 2.25
    (fix,) = reader().fix(message)
    assert (fix.sigma_xy, fix.sigma_theta) == pytest.approx((2.5, 0.1))


def test_a_heading_marked_as_unknown_is_not_measured():
    assert reader().fix(fix_message((1, 1, 0, 0, 0, 99999))) == [Fix(5.0, 1.0, 2.0, sigma_xy=1.0)]


def test_only_the_fused_part_of_a_fix_must_be_sound():
    with pytest.raises(InputError, match=r"pose\.fuse"):
        reader().fix(fix_message(orientation=ZERO))
    assert reader({"pose.fuse": "position"}).fix(fix_message(orientation=ZERO)) == [Fix(5, 1, 2)]
    no_position = fix_message(position=(math.nan, math.nan))
    assert reader({"pose.fuse": "heading"}).fix(no_position) == [Fix(5, theta=0.0)]
    assert reader({"pose.fuse": "none"}).fix(no_position) == []


def test_gps_is_east_and_north_of_the_first_fix():
    messages = reader(lookup=mounted("antenna", (-0.4, 0.0, 1.0)))
    assert messages.fix(gps(0.0, 30.0, 0.0)) == [Fix(5.0, 0.0, 0.0)]
    assert messages.datum == (0.0, 30.0, 0.0)
    (fix,) = messages.fix(gps(-0.001, 30.001, math.nan, frame="antenna"))
    # On the equator a degree is 111,319.5 m of longitude and 110,574.3 m of latitude.
    assert (fix.x, fix.y) == pytest.approx((111.3195, -110.5743), abs=1e-3)
    assert fix.mount == (-0.4, 0.0, 0.0)


def test_gps_crosses_the_date_line():
    (fix,) = reader({"pose.datum": [0.0, 179.9995, 0.0]}).fix(gps(1e-9, -179.9995, 0.0))
    assert fix.x == pytest.approx(111.3195, abs=1e-3)


@pytest.mark.parametrize(("kind", "sigma"), [(0, None), (1, 3.0)])
def test_gps_covariance_counts_unless_its_type_is_unknown(kind, sigma):
    variances = np.diag([4.0, 9.0, 100.0]).ravel()
    message = gps(position_covariance=variances, position_covariance_type=kind)
    assert reader().fix(message)[0].sigma_xy == sigma


@pytest.mark.parametrize(
    "fault",
    [{"status": -1}, {"status": -2}, {"latitude": math.nan}, {"latitude": 0, "longitude": 0}],
)
def test_gps_with_no_fix_does_not_become_the_datum(fault):
    messages = reader()
    with pytest.raises(NoGpsFix):
        messages.fix(gps(**fault))
    assert messages.datum is None


def test_the_datum_must_be_on_earth_and_agree_with_the_saved_map():
    with pytest.raises(InputError, match=r"pose\.datum"):
        reader({"pose.datum": [147.0, 8.0, 0.0]})
    with pytest.raises(InputError, match="saved map"):
        reader({"pose.datum": [47.0, 8.0, 0.0]}, datum=(47.001, 8.0, 0.0))
    assert reader(datum=(47.0, 8.001, 400.0)).fix(gps())[0].x == pytest.approx(-76.06, abs=0.01)


@pytest.mark.parametrize(
    "mount",
    [
        {"lookup": mounted("imu", (0.0,), ON_ITS_SIDE)},
        {"settings": {"heading.mount_rpy": [math.pi / 2, 0, 0]}, "lookup": mounted("imu", (0.0,))},
    ],
)
def test_an_imu_on_its_side(mount):
    message = imu(on_its_side_heading(-2.0), (1.0, 0.04, 1.0))
    assert reader(**mount).heading(message) == [pytest.approx((5.0, -2.0, 0.2))]


def test_the_heading_offset_is_added():
    (heading,) = reader({"heading.offset": 1.0}).heading(imu(turn(3.0)))
    assert heading.theta == pytest.approx(4.0 - math.tau)
    assert heading.sigma_theta is None


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (imu(LEVEL, (-1.0, 0.0, 0.0)), "no orientation"),
        (imu(ZERO), "not a rotation"),
        (imu(LEVEL, (0.01, 0.01, 1e6)), "does not measure the heading"),
        (imu(on_its_side_heading(1.0)), r"'imu' to 'base_link'.*heading\.mount_rpy"),
    ],
)
def test_an_imu_that_gives_no_heading_is_refused(message, cause):
    with pytest.raises(InputError, match=cause):
        reader().heading(message)
