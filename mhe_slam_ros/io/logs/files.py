"""The tables of a log folder by name, and files that look meant as one but are not read."""

from __future__ import annotations

import difflib
from collections.abc import Sequence
from pathlib import Path

from mhe_slam_ros.io.text import find_file

_OF_POSES = ("odometry", "pose", "truth_trajectory", "reference_trajectory")
_OTHER_STEMS = {
    "observations": ("measurements", "detections", "sightings"),
    "pose": ("fix", "fixes", "gps"),
    "truth_trajectory": ("truth", "groundtruth", "ground_truth"),
}
_TABLE_SUFFIXES = (".csv", ".tum", ".tsv", ".txt", ".dat", ".xls", ".xlsx", ".ods", ".gz", ".zip")
_SIMILAR = 0.85


def find_table(
    folders: Sequence[Path], stem: str, warnings: list[str] | None = None
) -> Path | None:
    """The first `stem`.csv in `folders`; for poses, a TUM file will do too.

    With `warnings`, says so of a file that was probably meant and is passed over.
    """
    names = [f"{stem}.csv", *[f"{stem}.tum"] * (stem in _OF_POSES)]
    found = [path for folder in folders for name in names if (path := find_file(folder, name))]
    if warnings is not None and found:
        twins = (path for path in found[1:] if path.parent == found[0].parent)
        warnings += (f"{path}: not read, since {found[0].name} is there too" for path in twins)
    elif warnings is not None:
        warnings += (
            f"{path}: not read; to have it read, save it as {' or '.join(names)}"
            for folder in folders
            for path in sorted(folder.iterdir())
            if _looks_like(path, stem)
        )
    return found[0] if found else None


def _looks_like(path: Path, stem: str) -> bool:
    spelled = path.name.lower().partition(".")[0]
    is_similar = difflib.SequenceMatcher(None, spelled, stem).ratio() >= _SIMILAR
    is_named = is_similar or spelled in _OTHER_STEMS.get(stem, ())
    return is_named and path.suffix.lower() in _TABLE_SUFFIXES
