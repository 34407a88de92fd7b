"""A recording is a log folder or a bag: measurements in stamp order."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Measurement
from mhe_slam_ros.io.bag import is_bag, open_bag
from mhe_slam_ros.io.geodesy import Datum
from mhe_slam_ros.io.logs.files import find_table
from mhe_slam_ros.io.logs.folder import open_log
from mhe_slam_ros.io.text import find_file


class Recording(Protocol):
    def measurements(self) -> Iterator[Measurement]:
        """Everything, in the order of the stamps less their delays. Each call starts afresh."""

    def has_position_fixes(self) -> bool:
        """Whether any of the measurements is one."""

    @property
    def span(self) -> tuple[float, float]:
        """About the first and the last stamp."""

    @property
    def counts(self) -> dict[str, int]:
        """What the reader skipped, by cause; complete once the measurements have been read."""

    @property
    def warnings(self) -> list[str]:
        """Only grows."""

    @property
    def datum(self) -> Datum | None:
        """Latitude, longitude and altitude of the map's origin, where there is GPS."""


def open_recording(
    path: str | Path,
    config: Config,
    msg_dir: str | Path | None = None,
    datum: Datum | None = None,
) -> Recording:
    """Open a log folder, a bag, or the one bag in a folder. `datum` is that of a saved map."""
    path = Path(path)
    if _is_log(path):
        return open_log(path, config)

    bag = _find_bag(path)
    if msg_dir is None and (definitions := find_beside(path, "msgs")) and definitions.is_dir():
        msg_dir = definitions
    return open_bag(bag, config, msg_dir, datum)


def folders_beside(path: Path) -> list[Path]:
    """Where a recording's config, truth and message definitions may lie: in it, or by its bag."""
    if _is_log(path):
        return [path]
    bag = _find_bag(path)
    if bag != path:
        return [path]
    folders = [path if path.is_dir() else path.parent]
    if (folders[0] / "metadata.yaml").is_file():
        named = folders[0].name not in ("", "..")
        folders.append(folders[0].parent if named else folders[0] / "..")
    return folders


def find_beside(path: str | Path, *names: str) -> Path | None:
    """The first file with one of `names` that belongs to the recording at `path`."""
    found = (find_file(folder, name) for folder in folders_beside(Path(path)) for name in names)
    return next(filter(None, found), None)


def find_config(path: str | Path) -> Path | None:
    return find_beside(path, "config.yaml", "config.yml")


def _is_log(path: Path) -> bool:
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    return path.is_dir() and find_table([path], "odometry") is not None


def _find_bag(path: Path) -> Path:
    if is_bag(path):
        return path
    if not path.is_dir():
        raise InputError(f"{path}: not a bag; for a log, give the folder that holds odometry.csv")
    bags = sorted(entry for entry in path.iterdir() if is_bag(entry))
    if not bags:
        raise InputError(f"{path}: holds neither odometry.csv nor a bag")
    if len(bags) > 1:
        names = ", ".join(bag.name for bag in bags[:5])
        raise InputError(f"{path}: holds {len(bags)} bags ({names}); give one of them")
    return bags[0]
