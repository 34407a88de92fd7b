"""`mhe-slam import`. Light to import, so that `--help` answers at once."""

from __future__ import annotations

import argparse
import shlex
from pathlib import Path
from typing import TYPE_CHECKING

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.offline.console import Console, printable

if TYPE_CHECKING:
    from mhe_slam_ros.datasets.dataset import Dataset

_SOURCES = {
    "mrclam": "the folder of one UTIAS MRCLAM data set",
    "woods": "dataset2.mat of Lost in the Woods",
    "plaza": "Plaza1.mat or Plaza2.mat, or one of its text files",
    "g2o": "a 2D landmark graph",
    "gtsam": "the same",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("format", metavar="FORMAT", choices=_SOURCES, help=", ".join(_SOURCES))
    sources = "; ".join(f"for {name}, {source}" for name, source in _SOURCES.items())
    parser.add_argument("source", metavar="SOURCE", type=Path, help=sources)
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the log folder")
    parser.add_argument(
        "--robot", metavar="N", type=int, help="which of MRCLAM's five robots (default: the first)"
    )
    parser.add_argument(
        "--synthetic-fixes",
        action="store_true",
        help="also write pose.csv: the true path, thinned and with bounded noise added",
    )


def run(args: argparse.Namespace) -> int:
    from mhe_slam_ros.datasets.writer import write_dataset

    dataset = _read(args.format, args.source, args.robot)
    write_dataset(dataset, args.out, args.synthetic_fixes)
    Console().warn(dataset.warnings)
    stamps, seen = dataset.odometry["t"], dataset.observations["id"]
    folder = shlex.quote(printable(str(args.out)))
    print(
        f"Wrote {stamps.max() - stamps.min():,.1f} s with {len(seen):,} sightings of "
        f"{len(set(seen.tolist())):,} landmarks to {folder}"
    )
    print(f"Source: {printable(dataset.credit)}")
    if args.synthetic_fixes:
        print("pose.csv is not a recorded sensor: say so beside any figure that rests on it")
    print(f"Map it with: mhe-slam run {folder} --out out/{args.format}-map")
    return 0


def _read(kind: str, source: Path, robot: int | None) -> Dataset:
    from mhe_slam_ros.datasets import graph, mrclam, plaza, woods

    if not source.exists():
        raise InputError(f"{source}: no such file or folder")
    if kind == "mrclam":
        return mrclam.read(source, robot)
    if robot is not None:
        raise InputError(f"--robot is for mrclam; a {kind} source has one robot")
    return {"woods": woods.read, "plaza": plaza.read}.get(kind, graph.read)(source)
