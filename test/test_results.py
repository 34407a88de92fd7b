"""The result folder: its files, its report, and that nothing is lost."""

import base64
import csv
import errno
import json
import os
import re
import signal
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from made_results import make_run

from mhe_slam_ros import Anchor, Config, InputError
from mhe_slam_ros.io.maps.anchors import read_anchors
from mhe_slam_ros.io.results.folder import Truth, check_out_folder, write_results
from mhe_slam_ros.report.comparison import compare
from mhe_slam_ros.report.events import event_lanes
from mhe_slam_ros.report.landmark_figure import landmark_figure
from mhe_slam_ros.report.map_figure import save_map_figure
from mhe_slam_ros.report.summary import describe, summarize
from mhe_slam_ros.report.time_figures import error_figure

POSES = [(k / 10, k / 7, k / 9, 0.1 * k, 0.05) for k in range(5)]
LANDMARKS = {
    -7: (1.5, 2.5, 0.25, "mapped"),
    "=SUM(A1)": (3.0, 1.0, 0.5, "mapped"),
    "<script>$\\x$": (0.0, 1.0, 0.125, "mapped"),
    "門, 2": (4.0, 4.0, 0.0, "anchor"),
    "far": (np.nan, np.nan, np.inf, "waiting"),
    "moved": (2.0, 2.0, np.inf, "conflict"),
    "loose": (5.0, 2.0, np.inf, "mapped"),
}


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_rounding_never_shrinks_a_bound_or_blurs_a_stamp(tmp_path):
    rng, count = np.random.default_rng(0), 3000
    poses = np.column_stack(
        [
            1.7e9 + 0.123456789 + np.arange(count) / 10,
            rng.normal(size=(count, 2)) * 10.0 ** rng.integers(-3, 7, (count, 1)),
            np.append(rng.uniform(-np.pi, np.pi, count - 1), np.pi),
            10.0 ** rng.uniform(-9, 1, count),
        ]
    )
    landmarks = {k: (x, y, bound, "mapped") for k, (_, x, y, _, bound) in enumerate(poses)}
    write_results(tmp_path, make_run(poses, landmarks), report=False)

    ticks = np.loadtxt(tmp_path / "trajectory.csv", delimiter=",", skiprows=1)
    places = np.loadtxt(tmp_path / "landmarks.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert (ticks[:, 0] == poses[:, 0]).all() and np.abs(ticks[:, 3]).max() <= np.pi
    assert (ticks[:, 5] >= poses[:, 4] + np.abs(ticks[:, 3] - poses[:, 3])).all()
    for written in (ticks[:, [1, 2, 4]], places):
        spare = written[:, 2] - (poses[:, 4] + np.hypot(*(written[:, :2] - poses[:, 1:3]).T))
        assert spare.min() >= 0 and spare.max() <= 1.001e-6


def test_evo_reads_the_trajectory(tmp_path):
    files = pytest.importorskip("evo.tools.file_interface")
    write_results(tmp_path, make_run(POSES), report=False)
    trajectory = files.read_tum_trajectory_file(str(tmp_path / "trajectory.tum"))
    assert trajectory.check()[0]
    yaws = trajectory.get_orientations_euler()[:, 2]
    found = np.column_stack([trajectory.timestamps, trajectory.positions_xyz[:, :2], yaws])
    assert found == pytest.approx(np.array(POSES)[:, :4], abs=1e-6)


def test_landmarks_csv_holds_no_formula_and_serves_as_anchors(tmp_path):
    write_results(tmp_path, make_run(POSES, LANDMARKS), report=False)
    with (tmp_path / "landmarks.csv").open(encoding="utf-8", newline="") as file:
        rows = {row["id"]: row for row in csv.DictReader(file)}
    assert "'=SUM(A1)" in rows and "-7" in rows
    assert [rows["far"][name] for name in ("x", "y", "bound")] == ["", "", "inf"]

    warnings = []
    usable = [Anchor(id, *row[:3]) for id, row in LANDMARKS.items() if id not in ("far", "moved")]
    assert read_anchors(tmp_path / "landmarks.csv", warnings) == usable
    assert "no bound" in warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("id,x,y\n", "no landmark"),
        ("id,x\n1,2\n", "no column 'y'"),
        ("id,x,y\n1,2,3\n2,4\n", "row 3: landmark 2 needs x and y"),
        ("id,x,y\n1,2,3\n1.0,4,5\n", "row 3: landmark 1 is given twice"),
        ("id,x,y,bound\n1,2,3,-1\n", "row 2: the bound -1 is negative"),
        ("id,x,y,bound\n1,2,3,nan\n", "row 2, column 'bound'"),
    ],
)
def test_bad_anchors_are_refused(tmp_path, content, cause):
    (tmp_path / "tags.csv").write_text(content)
    with pytest.raises(InputError, match=rf"tags\.csv.*{cause}"):
        read_anchors(tmp_path / "tags.csv")


def test_the_summary_is_strict_json_with_every_count(tmp_path):
    run = make_run([(0, 0, 0, 0, np.inf)], status="unbounded")
    returned = write_results(tmp_path, run, report=False)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["pose_bound_median"] is None and "errors" not in summary
    assert summary["counts"] == {"dropped_late": 0, "rejected_fixes": 0}
    assert summary["tick_ms_mean"] == returned["tick_ms_mean"] == pytest.approx(0.1)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_stands_alone_and_text_stays_text(tmp_path):
    markup = "</title><script>alert(1)</script>"
    run = make_run(POSES, LANDMARKS, name=markup + "\udcff", warnings=[markup])
    truth = Truth(np.array(POSES)[:, :4] + [0, 0.1, 0, 0], {-7: (1.5, 2.0), "=SUM(A1)": (3.0, 1.1)})
    write_results(tmp_path, run, truth)

    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "script" not in page.tags and markup in page.text and "<script>$\\x$" in page.text
    assert re.search("BROKEN: 5 position, 1 map", page.text)
    assert "rejected_fixes" in page.text and "dropped_late" not in page.text
    assert len(page.sources) == 6
    for source in page.sources:
        svg = ElementTree.fromstring(base64.b64decode(source.split("svg+xml;base64,")[1]))
        assert not any(element.tag.endswith("script") for element in svg.iter())


@pytest.mark.parametrize("poses", [[], [(0, 0, 0, 0, np.inf)]], ids=["no tick", "one tick"])
def test_a_report_of_next_to_nothing(tmp_path, poses):
    write_results(tmp_path, make_run(poses, status="unbounded"))
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "0 mapped" in page.text and page.sources == [] and "rejected input" not in page.text


def test_the_headline_gives_the_tail_of_the_bounds_and_their_limits():
    bounds = [*np.arange(1, 98) / 100, 6.5, np.inf, np.inf]
    run = make_run([(k, 0, 0, 0, bound) for k, bound in enumerate(bounds)])
    run = replace(run, config=Config.from_dict({"pose.limit_xy": 0.07}))
    summary = summarize(replace(run, outages={"odometry": [], "position fix": []}), Truth())
    lines = dict(describe(summary))
    assert lines["Pose"] == (
        "median bound 0.505 m, 95 % within 0.95 m, largest 6.5 m, no bound for 2 % of ticks"
    )
    assert lines["Limits"].endswith("0.791 rad/s (default), pose.limit_xy 0.07 m")


def test_only_ticks_before_the_first_location_are_kept_out_of_the_error():
    poses = [(0, 0, 0, 0, np.inf), (1, 5e5, 0, 0, 1), (2, 5e5, 2, 0, np.inf)]
    truth = Truth(np.array([(t, 5e5, 0, 0) for t in range(3)]))
    summary = summarize(make_run(poses, unlocated=(0, 2)), truth)
    assert (summary["ticks_unlocated"], summary["errors"]["ticks_scored"]) == (1, 2)
    assert summary["errors"]["pose_rmse"] == pytest.approx(np.sqrt(2))
    lines = dict(describe(summarize(make_run(poses, unlocated=range(3)), truth)))
    assert (
        "not yet located for the first 3 of 3" in lines["Pose"]
        and "never located" in lines["Error"]
    )


def test_a_reference_gives_errors_but_breaks_no_bound():
    run, path = make_run(POSES, LANDMARKS), np.add(np.array(POSES)[:, :4], [0, 3, 4, 0])
    reference = Truth(reference={-7: (1.5, 9.5)}, reference_trajectory=path)
    summary = summarize(run, reference)
    assert [summary["reference"][key] for key in ("pose_rmse", "map_rmse")] == pytest.approx([5, 7])
    assert "errors" not in summary and "broken" not in str(summary).lower()
    for truth, is_broken in ((reference, False), (Truth(path, reference.reference), True)):
        for figure in (error_figure, landmark_figure):
            legend = figure(run, compare(run, truth)).axes[0].get_legend()
            assert ("broken" in [text.get_text() for text in legend.texts]) == is_broken


@pytest.mark.parametrize(
    ("true_heading", "verdict", "caption"),
    [
        (np.pi / 2, "none broken of 5 checked in the frame of the start pose", "truth is moved"),
        (np.nan, "not checked", "after a rigid fit, where no bound applies"),
    ],
)
def test_a_run_with_nothing_absolute_says_how_it_was_checked(
    tmp_path, true_heading, verdict, caption
):
    run = make_run([(k, k, 0, 0, 0.01) for k in range(3)], {1: (2, 1, 0.01, "mapped")})
    truth = Truth(np.array([(k, 50, 20 + k, true_heading) for k in range(3)]), {1: (49, 22)})
    write_results(tmp_path, replace(run, absolute=False), truth)
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert verdict in text and caption in text


def test_outages_and_faults_are_marked_on_the_time_axis():
    poses = [(100 + k, 0, 0, 0, 1) for k in range(9)]
    run = make_run(poses, status="conflict", warnings=["untimed", "timed"], unlocated=(0, 1))
    outages = {"odometry": [], "position fix": [(90, 95), (103, 105.5)]}
    run = replace(run, outages=outages, warning_stamps={"timed": 106})
    assert {lane.label: lane.spans.tolist() for lane in event_lanes(run)} == {
        "no position fix": [[3, 5.5]],
        "not yet located": [[0, 2]],
        "pose conflict": [[0, 8]],
        "warning 2": [[6, 6]],
    }
    assert len(error_figure(run, compare(run, Truth())).axes[2].collections) == 4


def test_the_map_can_be_saved_as_a_picture(tmp_path):
    save_map_figure(tmp_path / "map.png", make_run(POSES, {1: (1, 1, 0.1, "mapped")}), dpi=40)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_a_new_result_keeps_other_files_and_leaves_no_stale_report(tmp_path):
    write_results(tmp_path, make_run([]))
    (tmp_path / "notes.txt").write_text("mine")
    write_results(tmp_path, make_run(POSES), report=False)
    files = {"notes.txt", "trajectory.csv", "trajectory.tum", "landmarks.csv", "summary.json"}
    assert snapshot(tmp_path).keys() == files
    assert json.loads((tmp_path / "summary.json").read_text())["ticks"] == 5

    (tmp_path / "report.html").write_text("mine too")
    write_results(tmp_path, make_run(POSES), report=False)
    assert (tmp_path / "report.html").read_text() == "mine too"


@pytest.mark.parametrize("name", ["landmarks.csv", "trajectory.tum", "summary.json", "report.html"])
def test_a_file_that_is_not_ours_is_never_overwritten(tmp_path, name):
    (tmp_path / name).write_text("id,x,y\n1,2,3\n")
    for attempt in (check_out_folder, lambda out: write_results(out, make_run([]))):
        with pytest.raises(InputError, match=f"{name}: is not from an earlier run"):
            attempt(tmp_path)
    assert snapshot(tmp_path) == {name: b"id,x,y\n1,2,3\n"}


@pytest.mark.parametrize(
    ("fault", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_earlier_result_whole(tmp_path, monkeypatch, fault, raised):
    write_results(tmp_path, make_run([]))
    before, outcomes = snapshot(tmp_path), [fault, None, None, None]

    def fail_on_the_last_file(_):
        if outcome := outcomes.pop():
            raise outcome

    monkeypatch.setattr(os, "fsync", fail_on_the_last_file)
    with pytest.raises(raised):
        write_results(tmp_path, make_run(POSES), report=False)
    assert snapshot(tmp_path) == before


def test_ctrl_c_cannot_mix_old_and_new_files(tmp_path, monkeypatch):
    rename = os.replace

    def replace_and_interrupt(*paths):
        rename(*paths)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(os, "replace", replace_and_interrupt)
    write_results(tmp_path, make_run(POSES), report=False)
    assert len(snapshot(tmp_path)) == 4
