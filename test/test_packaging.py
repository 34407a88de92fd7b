"""The rules of the layout: who may import what, and that package.xml names all of it."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path
from xml.etree import ElementTree

import mhe_slam_ros

ROOT = Path(__file__).resolve().parents[1]
PACKAGE = ROOT / "mhe_slam_ros"
MANIFEST = ElementTree.parse(ROOT / "package.xml")
# Every other module has the name of its ROS package.
ROSDEP_KEYS = {
    "casadi": "casadi-pip",
    "matplotlib": "python3-matplotlib",
    "numpy": "python3-numpy",
    "pymap3d": "python3-pymap3d",
    "rosbags": "python3-rosbags-pip",
    "scipy": "python3-scipy",
    "tf2_ros": "tf2_ros_py",
    "tqdm": "python3-tqdm",
    "yaml": "python3-yaml",
}


def imports_of(source, package):
    """Every dotted name imported anywhere in `source`, but for the standard library's."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names.update(f"{module}.{alias.name}" for alias in node.names)
    return {name for name in names if top(name) not in sys.stdlib_module_names}


def imports_under(folder):
    """Pairs of a file and a name that it imports."""
    pairs = [
        (path.relative_to(ROOT), name)
        for path in sorted(folder.rglob("*.py"))
        for name in imports_of(path.read_bytes(), ".".join(path.parent.relative_to(ROOT).parts))
    ]
    assert pairs, f"nothing found under {folder}"
    return pairs


def top(name):
    return name.partition(".")[0]


def test_the_scan_sees_relative_and_late_imports():
    source = "import os\nfrom ..io import bag\ndef late():\n    import rclpy.node\n"
    assert imports_of(source, "mhe_slam_ros.core") == {"mhe_slam_ros.io.bag", "rclpy.node"}


def test_core_imports_only_itself_and_the_numerical_libraries():
    allowed = ("mhe_slam_ros.core.", "numpy.", "scipy.", "casadi.")
    pairs = imports_under(PACKAGE / "core")
    assert [pair for pair in pairs if not f"{pair[1]}.".startswith(allowed)] == []


def test_only_the_ros_folder_imports_ros():
    without_ros = {"mhe_slam_ros", *ROSDEP_KEYS} - {"tf2_ros"}
    outside = [(path, name) for path, name in imports_under(PACKAGE) if path.parts[1] != "ros"]
    assert [pair for pair in outside if top(pair[1]) not in without_ros] == []


def test_package_xml_lists_every_import():
    listed = {element.text for element in MANIFEST.iter("exec_depend")}
    used = {top(name) for _, name in imports_under(PACKAGE) + imports_under(ROOT / "launch")}
    assert {ROSDEP_KEYS.get(name, name) for name in used - {"mhe_slam_ros"}} - listed == set()


def test_package_xml_has_the_version_of_the_package():
    assert MANIFEST.findtext("version") == mhe_slam_ros.__version__


def test_a_run_on_a_log_does_not_wait_for_scipy():
    script = "import sys, mhe_slam_ros.offline.job; print('scipy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT) == b"False\n"


def test_subcommands_are_light_to_import():
    script = (
        "import sys, mhe_slam_ros.sim.command, mhe_slam_ros.calibrate.command;"
        "print(*{'numpy', 'casadi', 'scipy', 'yaml'} & set(sys.modules))"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
    assert loaded.split() == []
