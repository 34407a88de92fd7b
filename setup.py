"""One package for both `colcon build` and `pip install`. package.xml gives name and version."""

from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

MANIFEST = ElementTree.parse("package.xml")
NAME = "mhe_slam_ros"

# ROS 2 as wheels, for a machine that has no ROS. Never install them beside a sourced one.
ROS_WHEELS = [
    "ros-rclpy[fastrtps]",
    "ros-diagnostic-msgs",
    "ros-nav-msgs",
    "ros-sensor-msgs",
    "ros-std-srvs",
    "ros-visualization-msgs",
]
ROSBAGS = "rosbags>=0.11"


def shared(folder: str) -> list[tuple[str, list[str]]]:
    """The files under `folder`, for the same place in the package's share folder."""
    files = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return [
        (f"share/{NAME}/{path.parent.as_posix()}", [path.as_posix()])
        for path in files
        if "__pycache__" not in path.parts
    ]


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.css", "*.html"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        *shared("launch"),
        *shared("config"),
    ],
    install_requires=[
        "casadi>=3.7",
        "matplotlib>=3.5",
        "numpy>=1.21",
        "pymap3d",
        "PyYAML",
        "scipy>=1.8",
        "tqdm",
    ],
    extras_require={
        "ros": ROS_WHEELS,
        "bags": [ROSBAGS],
        "bench": ["gtsam>=4.3"],
        "dev": [
            ROSBAGS,
            "evo",
            "hypothesis",
            "mypy",
            "pytest>=7",
            "pytest-xdist",
            "ruff",
        ],
        # `colcon test` chooses pytest when it finds it here.
        "test": ["hypothesis", "pytest"],
    },
    entry_points={
        "console_scripts": [
            "mhe-slam = mhe_slam_ros.cli:main",
            "mhe_slam_estimator = mhe_slam_ros.ros.estimator_node:main",
            "mhe_slam_simulator = mhe_slam_ros.ros.simulator_node:main",
        ]
    },
    zip_safe=False,
)
