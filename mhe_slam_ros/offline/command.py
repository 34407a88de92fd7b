"""`mhe-slam run`. Light to import, so that `--help` answers at once."""

from __future__ import annotations

import argparse
from pathlib import Path

from mhe_slam_ros.offline.console import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "input", metavar="INPUT", type=Path, help="a log folder, a bag, or a folder with one bag"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="the result folder")
    parser.add_argument(
        "--config",
        metavar="FILE",
        type=Path,
        help="a ROS parameter file (default: the input's own config.yaml)",
    )
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="change one parameter, as in landmarks.model=range_bearing; may be repeated",
    )
    parser.add_argument(
        "--msg-dir",
        metavar="DIR",
        type=Path,
        help="definitions of a bag's custom messages (default: msgs/ beside the bag)",
    )
    parser.add_argument("--no-report", action="store_true", help="skip report.html")


def run(args: argparse.Namespace) -> int:
    from mhe_slam_ros.offline.job import run_job
    from mhe_slam_ros.report.summary import describe

    summary = run_job(args.input, args.out, args.config, args.set, args.msg_dir, not args.no_report)
    written = args.out if args.no_report else args.out / "report.html"
    for label, text in [*describe(summary), ("Results", str(written))]:
        print(f"{label:<10}{printable(text)}")
    return 0
