"""Log folders: what is read, in what order, and which stamps and angles are refused."""

import numpy as np
import pytest

from mhe_slam_ros import Config, InputError
from mhe_slam_ros.core.measurements import Fix, Observations, Odometry, Velocity
from mhe_slam_ros.io.config.config_file import read_config
from mhe_slam_ros.io.logs.folder import open_log
from mhe_slam_ros.io.logs.truth import read_truth
from mhe_slam_ros.io.recording import find_config, open_recording

T = np.arange(600) / 10


def write(folder, name, header, *columns):
    rows = np.column_stack(columns)
    np.savetxt(folder / name, rows, fmt="%.6f", delimiter=",", header=header, comments="")


def drive(turn_rate, start=0.0):
    """x, y and an unwrapped heading, at 1 m/s."""
    theta = start + turn_rate * T
    return np.cumsum(np.cos(theta)) / 10, np.cumsum(np.sin(theta)) / 10, theta


def wrapped(theta):
    return np.angle(np.exp(1j * theta))


def opened(folder, **parameters):
    return open_log(folder, Config.from_dict(parameters))


@pytest.fixture
def log(tmp_path):
    write(tmp_path, "odometry.csv", "t,x,y,theta", T, *drive(0.2))
    (tmp_path / "observations.csv").write_text(
        "t,id,bearing\n0.1,a,0.5\n0.1,2,0.6\n0.05,a,0.4\n1,a,0\n"
    )
    return tmp_path


def test_measurements_come_in_stamp_order_every_time(log):
    (log / "pose.csv").write_text("t,x,y,theta\n0.02,1,2,\n0.03,,,\n0.04,,,0.5\n")
    recording = opened(log)
    for _ in range(2):
        first = list(recording.measurements())[:6]
        assert [type(m) for m in first] == [
            Odometry,
            Fix,
            Fix,
            Observations,
            Odometry,
            Observations,
        ]
        assert first[1:3] == [Fix(0.02, 1.0, 2.0), Fix(0.04, theta=0.5)]
        assert (first[5].ids, first[5].values.tolist()) == (["a", 2], [[0.5], [0.6]])
    assert recording.span == (0.0, 59.9)


def test_observations_of_one_stamp_stay_together_across_blocks(log):
    stamps = np.repeat([1.0, 2.0, 3.0], [100, 5000, 7])
    write(log, "observations.csv", "t,id,bearing", stamps, np.arange(5107), stamps / 10)
    seen = [m for m in opened(log).measurements() if isinstance(m, Observations)]
    assert [(m.stamp, len(m.values)) for m in seen] == [(1.0, 100), (2.0, 5000), (3.0, 7)]
    assert [id for m in seen for id in m.ids] == list(range(5107))


def test_a_fix_carries_the_sigmas_of_its_row(log):
    rows = "t,x,y,theta,sigma_xy [cm],sigma_theta\n0,1,2,0.5,250,\n1,,,,9,9\n2,1,2,,,0.1\n"
    (log / "pose.csv").write_text(rows)
    fixes = [each for each in opened(log).measurements() if isinstance(each, Fix)]
    assert fixes == [Fix(0, 1, 2, 0.5, 2.5), Fix(2, 1, 2, sigma_theta=0.1)]


def test_a_log_opens_whatever_its_sigmas_hold(log):
    (log / "pose.csv").write_text("t,x,y,theta,sigma_xy\n0,1,2,0.5,good\n")
    recording = opened(log)
    assert Fix(0, 1, 2, 0.5) in recording.measurements()
    assert "sigma_xy" in recording.warnings[0] and "row 2" in recording.warnings[0]


def test_what_is_not_used_is_not_read(log):
    (log / "pose.csv").write_bytes(b"\0\1\2")
    (log / "observations.csv").write_text("t,id,bearing,range\n1,1,0.5,nan\n")
    assert opened(log, pose={"fuse": "none"}).warnings == []


@pytest.mark.parametrize("content", [None, "t,id,bearing\n"])
def test_a_log_needs_no_observations(tmp_path, content):
    (tmp_path / "Odometry.CSV").write_text("t,v,omega\n0,1,0\n1,1,0\n")
    if content:
        (tmp_path / "observations.csv").write_text(content)
    recording = open_recording(tmp_path, Config())
    assert list(recording.measurements()) == [Velocity(0, 1, 0), Velocity(1, 1, 0)]
    assert "observations.csv" in recording.warnings[0]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("odometry.csv", "t,x,y\n0,0,0\n", "no column 'theta'"),
        ("odometry.csv", "t,v,omega\n", "no rows"),
        ("odometry.csv", "t,v,omega\n0,1,0\n9e8,1,0\n0.1,1,0\n0.2,1,0\n", "row 3: the stamp 9000"),
        ("odometry.csv", "t,v,omega\n2e9,1,0\n0,1,0\n2000000000.1,1,0\n", "row 3: the stamp 0 "),
        ("observations.csv", "t,id,range\n0,1,2\n", "suit 'range'"),
        ("observations.csv", "t,id,bearing\n0,1,2\n1,1,-45\n", "row 3.*degrees"),
        ("observations.csv", "t,id,bearing\n1.7e9,1,2\n", "one clock"),
        ("pose.csv", "t,x,y\n0,1,\n1,1,1\n", "row 2: a position needs both"),
    ],
)
def test_a_bad_file_is_named(log, name, content, cause):
    (log / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        opened(log)


@pytest.mark.parametrize(
    ("stamps", "header", "cause"),
    [
        (T * 1000, "t", r"'t \(ms\)'"),
        (45000 + T / 86400, "t", "spreadsheet's days"),
        (T * 0 + 1.7e9, "t", "digits lost"),
        (T * 50_000, "t (s)", "10,000,000 ticks"),
    ],
)
def test_stamps_that_cannot_be_seconds(tmp_path, stamps, header, cause):
    write(tmp_path, "odometry.csv", header + ",v,omega", stamps, T * 0, T * 0)
    with pytest.raises(InputError, match=cause):
        opened(tmp_path)


def complaints(folder):
    try:
        return [warning for warning in opened(folder).warnings if "degrees" in warning]
    except InputError as error:
        return [str(error)]


@pytest.mark.parametrize("file", ["odometry.csv", "pose.csv"])
@pytest.mark.parametrize(
    ("turn_rate", "start"), [(0.2, 0.0), (-0.02, 0.0), (0.0, np.pi / 2), (0.0015, 0.0)]
)
def test_headings_in_degrees_never_pass_in_silence(log, file, turn_rate, start):
    x, y, theta = drive(turn_rate, start)
    noise = np.random.default_rng(0).normal(0, 0.01, len(T)) * (file == "pose.csv")
    degrees = np.degrees(wrapped(theta + noise))
    write(log, "odometry.csv", "t,x,y,theta", T, x, y, wrapped(theta))
    write(log, file, "t,x,y,theta", T, x, y, degrees)
    assert any(file in said and "degrees" in said for said in complaints(log))

    write(log, file, "t,x,y,theta (deg)", T, x, y, degrees)
    assert complaints(log) == []


@pytest.mark.parametrize("turn_rate", [0.2, 0.05])
def test_turn_rates_in_degrees_never_pass_in_silence(log, turn_rate):
    write(log, "odometry.csv", "t,v,omega", T, T * 0 + 1, T * 0 + np.degrees(turn_rate))
    write(log, "pose.csv", "t,x,y,theta", T, *drive(turn_rate)[:2], wrapped(turn_rate * T))
    assert any("odometry.csv" in said and "degrees" in said for said in complaints(log))


@pytest.mark.parametrize("spell", [wrapped, lambda theta: theta, lambda theta: theta % (2 * np.pi)])
@pytest.mark.parametrize(("turn_rate", "start"), [(0.5, 0.0), (-0.2, 20.0), (0.0, 1.0)])
def test_radians_pass_wrapped_or_not(log, spell, turn_rate, start):
    x, y, theta = drive(turn_rate, start)
    noise = np.random.default_rng(0).normal(0, 0.05, len(T))
    write(log, "odometry.csv", "t,x,y,theta", T, x, y, spell(theta))
    write(log, "pose.csv", "t,x,y,theta", T, x, y, spell(theta + noise))
    assert complaints(log) == []


def test_recorded_logs_open_without_a_warning(shared_data):
    logs = list(shared_data.glob("*/odometry.csv"))
    assert len(logs) >= 5
    for odometry in logs:
        folder = odometry.parent
        warnings = open_log(folder, read_config(find_config(folder))).warnings
        truth = read_truth(folder, warnings)
        assert warnings == [] and (truth.landmarks or truth.reference)


def test_config_and_truth_are_found_beside_a_bag(tmp_path):
    (tmp_path / "bag").mkdir()
    for name in ("bag/metadata.yaml", "bag/part_0.db3", "config.yaml"):
        (tmp_path / name).touch()
    (tmp_path / "truth_landmarks.csv").write_text("id,x,y\n3,1,2\n")
    for path in (tmp_path, tmp_path / "bag", tmp_path / "bag" / "part_0.db3"):
        assert find_config(path) == tmp_path / "config.yaml"
        assert read_truth(path).landmarks == {3: (1.0, 2.0)}

    (tmp_path / "other.bag").touch()
    with pytest.raises(InputError, match="2 bags"):
        open_recording(tmp_path, Config())
