"""`mhe-slam import`, on small samples in the layouts of the published files."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from mhe_slam_ros.cli import main
from mhe_slam_ros.io.config.config_file import read_config

# An arc at 1 m/s and 0.2 rad/s, past two landmarks. Points are complex numbers.
T = np.arange(41) / 10
HEADING = 0.2 * T
PATH = 5j - 5j * np.exp(1j * HEADING)
PLACES = np.array([6 + 1j, 5 + 4j])
SEEN = (PLACES - PATH[:, None]) * np.exp(-1j * HEADING[:, None])
TRUE_POSES = np.column_stack([T, PATH.real, PATH.imag, HEADING])


def imported(kind, source, *options):
    out = source.parent / "log"
    assert main(["import", kind, str(source), "--out", str(out), *options]) == 0
    return out


def table(log, stem):
    return np.genfromtxt(log / f"{stem}.csv", delimiter=",", names=True)


def assert_is_the_arc(log, ids):
    """Odometry, sightings and truth agree with each other, and with the drive that made them."""
    odometry, seen = table(log, "odometry"), table(log, "observations")
    np.testing.assert_allclose(odometry.tolist(), [(t, 1.0, 0.2) for t in T], atol=1e-5)
    assert seen["id"].tolist() == ids * len(T)
    np.testing.assert_allclose(seen["t"], np.repeat(T, 2), atol=1e-6)
    np.testing.assert_allclose(seen["range"], abs(SEEN).ravel(), atol=1e-5)
    if "bearing" in seen.dtype.names:
        np.testing.assert_allclose(seen["bearing"], np.angle(SEEN).ravel(), atol=1e-5)
    np.testing.assert_allclose(table(log, "truth_trajectory").tolist(), TRUE_POSES, atol=1e-5)
    assert table(log, "truth_landmarks").tolist()[:2] == [(ids[0], 6, 1), (ids[1], 5, 4)]


def mapped(log, *options):
    out = log.parent / "result"
    assert main(["run", str(log), "--out", str(out), "--no-report", *options]) == 0
    return json.loads((out / "summary.json").read_text())


@pytest.fixture
def mrclam(tmp_path):
    start = 1248444188.949
    sightings = [
        (start + t, barcode, 1.035 * seen.real, np.angle(seen))
        for t, row in zip(T, SEEN, strict=True)
        for barcode, seen in zip((72, 27, 5, 99), (*row, 1, 1), strict=True)
    ]
    files = {
        "Barcodes": [(1, 5), (2, 14), (6, 72), (7, 27)],
        "Landmark_Groundtruth": [(6, 6, 1, 1e-4, 1e-4), (7, 5, 4, 1e-4, 1e-4)],
        "Robot2_Odometry": [(start + t, 1, 0.2) for t in T],
        "Robot2_Measurement": sightings,
        "Robot2_Groundtruth": np.add(TRUE_POSES, [start, 0, 0, 0]),
    }
    (folder := tmp_path / "MRCLAM_Dataset0").mkdir()
    for name, rows in files.items():
        np.savetxt(folder / f"{name}.dat", rows, "%.8f", " \t ", header="A sample\nTime [s]")
    return folder


def test_mrclam_gives_subjects_and_ranges_but_no_robots(mrclam, capsys):
    assert_is_the_arc(log := imported("mrclam", mrclam, "--robot", "2"), [6, 7])
    assert "41 sightings of barcodes not in Barcodes.dat" in capsys.readouterr().err
    assert not (log / "pose.csv").exists() and read_config(log / "config.yaml").pose.fuse == "none"


def test_synthetic_fixes_keep_their_limits_and_say_what_they_are(mrclam):
    log = imported("mrclam", mrclam, "--synthetic-fixes")
    errors = np.array(table(log, "pose").tolist()) - TRUE_POSES[::2]
    assert np.abs(errors[:, 0]).max() < 1e-6
    assert 0.02 < np.hypot(errors[:, 1], errors[:, 2]).max() <= 0.07
    assert 0.02 < np.abs(errors[:, 3]).max() <= 0.07
    assert "not a recorded sensor" in (log / "config.yaml").read_text()
    figures = mapped(log)["errors"]
    assert figures["landmarks_scored"] == 2 and figures["map_rmse"] < 0.1

    assert not (imported("mrclam", mrclam) / "pose.csv").exists()


def woods_matrices():
    unseen = np.zeros((len(T), 1))
    series = {"t": T, "v": 1 + 0 * T, "om": 0.2 + 0 * T, "true_valid": np.ones(len(T), np.uint8)}
    series |= {"x_true": PATH.real, "y_true": PATH.imag, "th_true": HEADING}
    sightings = {"r": np.hstack([abs(SEEN), unseen]), "b": np.hstack([np.angle(SEEN), unseen])}
    return series | sightings | {"l": [[6, 1], [5, 4], [9, 9]], "d": 0.25}


def test_woods_gives_the_mount_and_only_what_was_seen_and_tracked(tmp_path):
    path, matrices = tmp_path / "dataset2.mat", woods_matrices()
    savemat(path, matrices, oned_as="column")
    assert_is_the_arc(log := imported("woods", path), [0, 1])
    assert read_config(log / "config.yaml").landmarks.mount == (0.25, 0, 0)

    matrices["true_valid"][5:] = 0
    savemat(path, matrices, oned_as="column")
    assert len(table(imported("woods", path), "truth_trajectory")) == 5


@pytest.mark.parametrize("name", ["Plaza2.mat", "Plaza2_TD.txt"])
def test_plaza_gives_speeds_true_ranges_and_a_forward_heading(tmp_path, name):
    stamps, ranges = np.repeat(T, 2) + 3152, 1.07 * abs(SEEN).ravel()
    matrices = {
        "DR": [(3152 + t, 0.1, 0.02) for t in T[1:]],
        "TD": np.column_stack([stamps, 2 + 0 * stamps, [5, 0] * len(T), ranges]),
        "GT": np.add(TRUE_POSES, [3152, 0, 0, -np.pi]),
        "DRp": np.add(TRUE_POSES, [3152, 0, 0, 0]),
        "TL": [(5, 6, 1), (0, 5, 4)],
    }
    savemat(tmp_path / "Plaza2.mat", matrices)
    for part, rows in matrices.items():
        np.savetxt(tmp_path / f"Plaza2_{part}.txt", rows, delimiter="\t")
    assert_is_the_arc(log := imported("plaza", tmp_path / name, "--synthetic-fixes"), [5, 0])
    assert table(log, "pose").dtype.names == ("t", "x", "y")


# A step, and a sighting. All have sigmas of 0.1 m and 0.01 rad.
GRAPHS = {
    "g2o": ("EDGE_SE2 {i} {j} {step} 100 0 0 100 0 1e4", "EDGE_SE2_XY {i} {id} {x} {y} 100 0 100"),
    "bearings": (
        "EDGE_SE2 {i} {j} {step} 100 0 0 100 0 1e4",
        "EDGE_BEARING_SE2_XY {i} {id} {b} 1e4",
    ),
    "iSAM": ("ODOMETRY {i} {j} {step} .01 0 0 .01 0 1e-4", "LANDMARK {i} {id} {x} {y} .01 0 .01"),
    "GTSAM": ("EDGE2 {i} {j} {step} .01 0 .01 1e-4 0 0", "BR {i} {id} {b} {r} 0.01 0.1"),
    "save2D": ("EDGE2 {j} {i} {back} 100 0 100 1e4 0 0", "BR {i} {id} {b} {r} 0.01 0.1"),
}
KEY = ord("l") << 56  # GTSAM's key for l0


def graph_text(dialect):
    step, sighting = GRAPHS[dialect]
    ahead, behind = PATH[1], -PATH[1] * np.exp(-0.02j)
    motion = {
        "step": f"{ahead.real} {ahead.imag} 0.02",
        "back": f"{behind.real} {behind.imag} -0.02",
    }
    lines = [f"VERTEX_XY {KEY + k} {place.real} {place.imag}" for k, place in enumerate(PLACES)]
    lines += ["FIX 0", step.format(i=0, j=30, **motion), "EDGE_PRIOR_SE2_XY 0 0 0 1 0 1"]
    for k, row in enumerate(SEEN):
        lines.append(f"VERTEX_SE2 {3 * k} {PATH[k].real} {PATH[k].imag} {HEADING[k]}")
        lines += [step.format(i=3 * k - 3, j=3 * k, **motion)] * (k > 0)
        lines += (
            sighting.format(i=3 * k, id=KEY + n, x=z.real, y=z.imag, b=np.angle(z), r=abs(z))
            for n, z in enumerate(row)
        )
    return "\n".join(lines)


@pytest.mark.parametrize("dialect", GRAPHS)
def test_a_graph_gives_its_drive_its_noise_and_its_vertices(tmp_path, capsys, dialect):
    (tmp_path / "arc.g2o").write_text(graph_text(dialect))
    log = imported("g2o", tmp_path / "arc.g2o")
    warnings = capsys.readouterr().err
    assert "1 edges between poses" in warnings and "EDGE_PRIOR_SE2_XY" in warnings
    assert "FIX" not in warnings
    for stem in ("odometry", "reference_trajectory"):
        np.testing.assert_allclose(table(log, stem).tolist(), TRUE_POSES * [2, 1, 1, 1], atol=1e-5)
    np.testing.assert_allclose(
        table(log, "observations")["bearing"], np.angle(SEEN).ravel(), atol=1e-5
    )

    config = read_config(log / "config.yaml")
    of_a_step = np.sqrt(0.2) * np.array([config.odometry.sigma_xy, config.odometry.sigma_theta])
    assert of_a_step == pytest.approx([0.1, 0.01], rel=1e-3)
    if config.landmarks.model == "position":
        assert config.landmarks.sigma_xy == 0.1
    else:
        assert config.landmarks.sigma_bearing == 0.01
    # So short a drive with such odometry leaves bearings too uncertain to make keys.
    reference = mapped(log, "--set=scheme=decoupled")["reference"]
    assert reference["landmarks_scored"] == 2 and reference["map_rmse"] < 1e-3


STEP = "EDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"
SIGHTING = "BR 0 9 0 1 0.1 0.1\n"


@pytest.mark.parametrize(
    ("arguments", "content", "cause"),
    [
        ("kitti source", "", "invalid choice"),
        ("g2o nowhere", "", "nowhere: no such"),
        ("g2o source", STEP, "no sighting"),
        ("g2o source", "VERTEX_SE3:QUAT 0 0 0 0 0 0 0 1", "no 2D odometry edge"),
        ("g2o source", STEP + "BR 0 9 0 nan 1 1", "row 2: expected 4 finite numbers"),
        ("g2o source", STEP + "BR 0 9 0 1 0 1", "row 2: the noise"),
        ("g2o source", STEP + SIGHTING.replace("BR 0", "BR 7"), "pose 7 sees"),
        ("g2o source", STEP + STEP.replace("0 1 1", "2 3 1") + SIGHTING, "poses 1 and 2"),
        ("g2o source --synthetic-fixes", STEP + SIGHTING, "needs a true path"),
        ("gtsam source --robot 2", STEP + SIGHTING, "--robot is for mrclam"),
        ("woods source", STEP * 9, "cannot be read as a MATLAB file"),
        ("plaza source", STEP, "named neither"),
        ("plaza dataset2.mat", "", "no matrix 'DR'"),
        ("mrclam source", "", "give the folder"),
        ("mrclam .", "", "Barcodes.dat: no such file"),
    ],
)
def test_a_bad_source_gets_one_line(tmp_path, monkeypatch, capsys, arguments, content, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "source").write_text(content)
    savemat("dataset2.mat", woods_matrices(), oned_as="column")
    assert main(["import", *arguments.split(), "--out", "log"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (tmp_path / "log").exists()


def test_a_recorded_log_is_never_overwritten(mrclam, capsys):
    (recorded := mrclam / "pose.csv").write_text("mine")
    assert main(["import", "mrclam", str(mrclam), "--out", str(mrclam)]) == 2
    assert "was not imported" in capsys.readouterr().err and recorded.read_text() == "mine"


DAMAGE = st.sampled_from([*" \n-#0.", "", "nan", "1e-320", "1e11", "9" * 30, "\nBR ", "\nEDGE2 "])


@settings(max_examples=80)
@given(st.sampled_from(list(GRAPHS)), st.integers(0, 900), st.integers(0, 12), DAMAGE)
def test_a_damaged_graph_is_imported_or_refused(tmp_path_factory, dialect, start, length, piece):
    text, path = graph_text(dialect)[:1500].rpartition("\n")[0], tmp_path_factory.mktemp("g") / "g"
    path.write_text(text[:start] + piece + text[start + length :])
    status = main(["import", "g2o", str(path), "--out", str(log := path.with_name("log"))])
    assert (status, (log / "odometry.csv").exists()) in ((0, True), (2, False))
