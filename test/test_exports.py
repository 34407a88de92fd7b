"""Files as ROS tools export them read like the clean log, and nothing meant for us is ignored."""

import contextlib
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mhe_slam_ros import Anchor, Config, InputError
from mhe_slam_ros.core.measurements import Fix, Observations, Odometry, Velocity
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.io.recording import open_recording

# From a simulator's clock, whose nanoseconds are too small to be known by their size.
POSES = np.array([(7 + k / 4, np.sin(k / 2), -np.cos(k / 2), k / 2 - 3) for k in range(12)])
ZEROS = ",0.0" * 36
NO_ARRAY = ",<array type: double[36]>"
POSE = "{x},{y},0.0,0.0,0.0,{qz},{qw}"
TWIST = "{x},0.0,0.0,0.0,0.0,{theta}"
ECHO = "{sec},{nanosec},odom,"


def fields(prefix, separator, position="position", orientation="orientation"):
    parts = [(position, axis) for axis in "xyz"] + [(orientation, axis) for axis in "xyzw"]
    return ",".join(prefix + separator.join(part) for part in parts)


ROSTOPIC = "%time,field.header.seq,field.header.stamp,field.header.frame_id,"
# The header, if there is one, and each row. `late` is when the message arrived.
POSE_EXPORTS = {
    "ros2 Odometry": ("", ECHO + "base," + POSE + ZEROS + ",9.0" * 6 + ZEROS),
    "ros2 Odometry, --no-arr": ("", ECHO + "base," + POSE + NO_ARRAY + ",9.0" * 6 + NO_ARRAY),
    "ros2 PoseStamped": ("WARNING: topic [/pose] is not published yet", ECHO + POSE),
    "ros2 PoseStamped, through a spreadsheet": ("", "{sec}.0,{nanosec}.0,odom," + POSE + ","),
    "TUM, below a comment": ("# heading north", "{t} " + POSE.replace(",", " ")),
    "ros2 PoseStamped, no frame": ("", "{sec},{nanosec},," + POSE),
    "ros2 PoseWithCovarianceStamped": ("", ECHO + POSE + ZEROS),
    "ros2 TransformStamped": ("", ECHO + "base," + POSE),
    "rostopic Odometry": (
        ROSTOPIC + fields("field.pose.pose.", ".") + ",field.twist.twist.linear.x",
        "{late}000000000,1,{ns},odom," + POSE + ",9.0",
    ),
    "rostopic TransformStamped": (
        ROSTOPIC
        + "field.child_frame_id,"
        + fields("field.transform.", ".", "translation", "rotation"),
        "{late}000000000,1,{ns},odom,base," + POSE,
    ),
    "rostopic Pose2D": ("%time,field.x,field.y,field.theta", "{ns},{x},{y},{theta}"),
    "PlotJuggler, yaw in degrees": (
        "__time,/o/pose/orientation/yaw_deg,/o/pose/position/x,/o/pose/position/y",
        "{t},{degrees},{x},{y}",
    ),
    "PlotJuggler, two topics": (
        "__time,/imu/header/stamp,/imu/orientation/w,/imu/orientation/z,/o/header/stamp,"
        + fields("/o/pose/pose/", "/")
        + ",/o/pose/pose/orientation/yaw",
        "{late},,,,{t}," + POSE + ",{degrees}\n{late},{t},1.0,0.0" + "," * 9,
    ),
    "PlotJuggler, split stamp": (
        "time,/o/header/stamp/nanosec,/o/header/stamp/sec," + fields("/o/pose/", "/"),
        "{late},{nanosec}.000000000,{sec}.000000000," + POSE,
    ),
    "w last": ("t,x,y,z,qx,qy,qz,qw", "{t}," + POSE),
    "w first": ("t,x,y,q_w,q_x,q_y,q_z", "{t},{x},{y},{qw},0,0,{qz}"),
    "planar quaternion": ("t,x,y,qz,qw", "{t},{x},{y},{qz},{qw}"),
    "stamp_sec": ("stamp_sec,stamp_nanosec,x,y,yaw", "{sec},{nanosec},{x},{y},{theta}"),
    "secs": ("nsecs,secs,x,y,yaw", "{nanosec},{sec},{x},{y},{theta}"),
    "TUM": ("", "{t} " + POSE.replace(",", " ")),
    "TUM with comments": (
        "# truth\n# timestamp tx ty tz qx qy qz qw",
        "{t} " + POSE.replace(",", " "),
    ),
}


def exported(header, row):
    lines = [header] if header else []
    for t, x, y, theta in POSES.tolist():
        stamps = {"t": t, "sec": int(t), "nanosec": round(t % 1 * 1e9), "ns": round(t * 1e9)}
        turn = {"qz": np.sin(theta / 2), "qw": np.cos(theta / 2), "degrees": np.degrees(theta)}
        lines.append(row.format(x=x, y=y, theta=theta, late=int(t) + 2, **stamps, **turn))
    return "\n".join([*lines, ""])


def read(folder, kind, **parameters):
    recording = open_recording(folder, Config.from_dict(parameters))
    return [m for m in recording.measurements() if isinstance(m, kind)], recording


@pytest.fixture
def log(tmp_path):
    (tmp_path / "odometry.csv").write_text(exported("t,x,y,theta", "{t},{x},{y},{theta}"))
    (tmp_path / "observations.csv").write_text("t,id,bearing\n7,1,0.5\n")
    return tmp_path


@pytest.mark.parametrize("export", POSE_EXPORTS)
def test_an_export_gives_the_clean_poses(log, export):
    for name in ("odometry.csv", "pose.csv", "truth_trajectory.csv"):
        (log / name).write_text(exported(*POSE_EXPORTS[export]))
    odometry, recording = read(log, Odometry)
    fixes = [fix[:4] for fix in read(log, Fix)[0]]
    for poses in (odometry, fixes, read_truth(log, recording.warnings).trajectory):
        np.testing.assert_allclose(poses, POSES, rtol=0, atol=1e-9)
    assert recording.warnings == []


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", ECHO + TWIST),
        ("", ECHO + TWIST + ZEROS),
        ("", ECHO + TWIST + NO_ARRAY),
        ("%time,field.linear.x,field.linear.y,field.angular.z", "{ns},{x},0.0,{theta}"),
    ],
)
def test_a_twist_is_odometry(log, header, row):
    (log / "odometry.csv").write_text(exported(header, row))
    np.testing.assert_allclose(read(log, Velocity)[0], POSES[:, [0, 1, 3]], rtol=0, atol=1e-9)


@pytest.mark.parametrize("orientation", ["", ",0.0,0.0,0.0,1.0", ",0.0,0.0,0.0,0.0"])
def test_a_fix_without_an_orientation_gives_no_heading(log, orientation):
    (log / "pose.csv").write_text(exported("", ECHO + "{x},{y},0.0" + orientation))
    assert read(log, Fix)[0] == [Fix(*pose[:3]) for pose in POSES.tolist()]


def test_a_slope_does_not_turn_the_heading(log):
    half_pitch = 0.2
    sin, cos = np.sin(half_pitch), np.cos(half_pitch)
    qz, qw = np.sin(POSES[:, 3] / 2), np.cos(POSES[:, 3] / 2)
    rows = np.column_stack([POSES[:, :3], 0 * qz, -qz * sin, qw * sin, qz * cos, qw * cos])
    (log / "odometry.csv").unlink()
    np.savetxt(log / "odometry.tum", rows)
    np.testing.assert_allclose(read(log, Odometry)[0], POSES, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("header", "row", "cause"),
    [
        ("", ECHO + "0,1,47.0,8.0,400.0" + ",0.0" * 9 + ",0", "no header row"),  # NavSatFix
        ("", "{t} {x} {y} 0 0 0 {theta} 9", "no header row"),
        ("6,0,odom,n/a,0,0,0,0,0,1", ECHO + POSE, "row 1, column 'x'"),
        ("", ECHO + "frame_{sec}," + POSE, "mixes the poses of 'frame_7' and 'frame_8'"),
        ("t,x,y,qz,qw", "{t},{x},{y},0,0", "row 2: the quaternion"),
        ("t,x,y,qz,qw", "{t},{x},{y},{theta},1", "row 2: the quaternion"),
        ("t_s,t_ns,x,y,theta", "{sec},{ns},{x},{y},{theta}", "row 2.*not within one second"),
        ("t,nsec,x,y,theta", "{t},{nanosec},{x},{y},{theta}", "row 3.*whole seconds"),
        (
            "__time," + fields("/a/", "/") + "," + fields("/b/", "/"),
            "{t}," + POSE + "," + POSE,
            "/b/",
        ),
    ],
)
def test_what_cannot_be_told_is_refused(log, header, row, cause):
    (log / "odometry.csv").write_text(exported(header, row))
    with pytest.raises(InputError, match=rf"odometry\.csv.*{cause}"):
        read(log, Odometry)


def test_a_quaternion_in_the_wrong_order_is_named(log):
    (log / "pose.csv").write_text(exported("", "{t} {x} {y} 0 {qw} 0 0 {qz}"))
    assert "check the order" in read(log, Fix)[1].warnings[0]


def test_an_id_of_minus_one_is_unknown(log):
    (log / "observations.csv").write_text("sec,nanosec,id,bearing\n7,5,-1,0\n8,5,-1,0\n8,5,-2,1\n")
    (seen,), recording = read(log, Observations)
    assert (seen.stamp, seen.ids, seen.values.tolist()) == (8.000000005, [-2], [[1.0]])
    assert recording.counts["skipped_detections"] == 2


@pytest.mark.parametrize("parameters", [{"axes": "optical"}, {"tilt": 0.3}])
def test_a_camera_parameter_is_not_ignored_in_silence(log, parameters):
    (warning,) = read(log, Observations, landmarks=parameters)[1].warnings
    assert f"'landmarks.{next(iter(parameters))}' applies to topics and bags only" in warning


@pytest.mark.parametrize(
    "name", ["poses.csv", "pose.csv.txt", "odometry.tum", "groundtruth.txt", "truth_landmarks.xlsx"]
)
def test_a_file_that_looks_meant_for_us_is_named(log, name):
    for other in (name, "notes.txt", "pose.png", "observations_raw_dump.csv"):
        (log / other).touch()
    warnings = read(log, Fix)[1].warnings
    read_truth(log, warnings)
    assert [warning.partition(": not read")[0] for warning in warnings] == [str(log / name)]


@pytest.mark.parametrize(
    ("column", "bound", "warning"),
    [
        ("bounds", 25.0, None),
        ("Max error (cm)", 0.25, None),
        ("tolerance_mm", 0.025, None),
        ("accuracy", 25.0, "read as each anchor's largest error"),
        ("sigma", 0.0, "count as exact"),
        ("height", 0.0, None),
    ],
)
def test_an_anchors_bound_under_another_name(tmp_path, column, bound, warning):
    (tmp_path / "tags.csv").write_text(f"id,x,y,{column}\n4,1,2,25\n")
    warnings = []
    assert read_anchors(tmp_path / "tags.csv", warnings) == [Anchor(4, 1.0, 2.0, bound)]
    assert [warning in said for said in warnings] == [True] * bool(warning)


@pytest.mark.parametrize("row", ["Total,1,2", "Grand Total,,", "SUM,1,2", "-1,1,2"])
def test_a_row_that_is_no_landmark_is_no_anchor(tmp_path, row):
    (tmp_path / "tags.csv").write_text(f"id,x,y\ntotem,1,2\n{row}\n")
    warnings = []
    assert read_anchors(tmp_path / "tags.csv", warnings) == [Anchor("totem", 1.0, 2.0)]
    assert "row 3" in warnings[0]


DAMAGE = st.sampled_from([*', \n/._-e#%"', "", "nan", "1e999", "9" * 30, "sec", "qw", "field."])


@settings(max_examples=150)
@given(
    st.sampled_from(list(POSE_EXPORTS)),
    st.lists(st.tuples(st.integers(0, 500), st.integers(0, 12), DAMAGE), max_size=3),
)
def test_a_damaged_export_gives_finite_poses_or_a_refusal(tmp_path_factory, export, edits):
    text = exported(*POSE_EXPORTS[export])
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    folder = tmp_path_factory.getbasetemp() / "damaged"
    folder.mkdir(exist_ok=True)
    (folder / "odometry.csv").write_text(text)
    with contextlib.suppress(InputError) if edits else contextlib.nullcontext():
        odometry = read(folder, (Odometry, Velocity))[0]
        assert odometry and np.isfinite(odometry).all()


@pytest.mark.parametrize(
    "export",
    ["plotjuggler", "quaternion", "ros2_topic_echo", "rostopic_echo", "split_stamp", "tum"],
)
def test_the_recorded_exports_read_like_their_clean_twin(shared_data, tmp_path, export):
    def numbers(folder):
        measured = [np.ravel(m.values) for m in read(folder, Observations)[0]]
        stamped = [m[:1] if isinstance(m, Observations) else m[:4] for m in read(folder, tuple)[0]]
        return np.concatenate([*measured, *stamped, read_truth(folder).trajectory.ravel()])

    clean = shared_data / "cases" / "exports" / "clean"
    (changed,) = clean.with_name(export).iterdir()
    for path in (changed, *(path for path in clean.iterdir() if path.stem != changed.stem)):
        shutil.copyfile(path, tmp_path / path.name)
    np.testing.assert_allclose(numbers(tmp_path), numbers(clean), rtol=0, atol=1e-6)
