"""The examples run as a user runs them, and use public names only."""

import ast
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import mhe_slam_ros

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"


def run_example(program, name, folder):
    """From `folder`, with an `mhe-slam` that runs this source tree."""
    command = folder / "mhe-slam"
    command.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m mhe_slam_ros "$@"\n')
    command.chmod(0o755)
    environment = os.environ | {
        "PATH": f"{folder}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
    }
    arguments = [program, EXAMPLES / name, "out"]
    return subprocess.check_output(arguments, cwd=folder, env=environment, text=True)


def test_the_examples_import_only_public_names():
    imports = [
        node
        for path in EXAMPLES.glob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mhe_slam_ros")
    ]
    assert {node.module for node in imports} == {"mhe_slam_ros"}
    assert {name.name for node in imports for name in node.names} <= set(mhe_slam_ros.__all__)


def test_plot_a_map(tmp_path):
    assert "Mapped 50 landmarks" in run_example(sys.executable, "plot_a_map.py", tmp_path)
    assert (tmp_path / "out" / "map.png").read_bytes().startswith(b"\x89PNG")


def test_save_and_localize(tmp_path):
    printed = run_example(sys.executable, "save_and_localize.py", tmp_path)
    x, y, bound = map(float, re.search(r"at \((.*), (.*)\), to within (.*) m", printed).groups())
    assert abs(complex(x - 5.5, y - 0.7)) < 0.01 < bound < 0.5


def test_localize_with_the_command(tmp_path):
    run_example("sh", "localize_with_the_command.sh", tmp_path)
    summary = json.loads((tmp_path / "out" / "localizing" / "summary.json").read_text())
    errors = summary["errors"]
    assert summary["pose_status"]["bounded"] > 0.9 * summary["ticks"]
    assert errors["pose_rmse"] < 0.03 and errors["rigid_fit"] is None
    assert errors["pose_bounds_broken"] == 0 and errors["pose_bounds_checked"] > 130
