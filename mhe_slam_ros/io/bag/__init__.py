"""rosbag2 (sqlite3, MCAP) and ROS 1 bags as recordings. Needs `rosbags`, but no ROS."""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from mhe_slam_ros.core.errors import InputError

if TYPE_CHECKING:
    from mhe_slam_ros.core.config import Config
    from mhe_slam_ros.io.bag.recording import BagRecording
    from mhe_slam_ros.io.geodesy import Datum

METADATA = "metadata.yaml"
ROS1_SUFFIX = ".bag"
ROS2_SUFFIXES = (".db3", ".mcap")


def is_bag(path: str | Path) -> bool:
    """Whether `path` is named like a bag: a storage file, or a folder that rosbag2 wrote."""
    path = Path(path)
    try:
        if path.is_dir():
            names = (entry for entry in path.iterdir() if entry.is_file())
            return any(entry.name == METADATA or entry.suffix in ROS2_SUFFIXES for entry in names)
        named = path.name == METADATA or path.suffix in (ROS1_SUFFIX, *ROS2_SUFFIXES)
        return named and path.is_file()
    except OSError:
        return False


def open_bag(
    path: str | Path, config: Config, msg_dir: str | Path | None = None, datum: Datum | None = None
) -> BagRecording:
    """`msg_dir` holds the .msg files of types that the bag does not define; `datum` is a map's."""
    if find_spec("rosbags") is None:
        raise InputError(f"{path}: reading bags needs an extra: pip install 'mhe_slam_ros[bags]'")
    from mhe_slam_ros.io.bag.recording import BagRecording

    return BagRecording(Path(path), config, Path(msg_dir) if msg_dir else None, datum)
