"""`mhe-slam calibrate`. The config goes to standard output, and all else to standard error."""

from __future__ import annotations

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", type=Path, help="a log folder, a bag, or a folder with one bag")
    add(
        "--config",
        metavar="FILE",
        type=Path,
        help="topics, model and mounts to start from (default: the input's own config.yaml)",
    )
    add("--set", metavar="NAME=VALUE", action="append", default=[], help="as for `mhe-slam run`")
    add("--msg-dir", metavar="DIR", type=Path, help="as for `mhe-slam run`")
    add("--ignore-truth", action="store_true", help="do not use the input's truth files")


def run(args: argparse.Namespace) -> int:
    from mhe_slam_ros.calibrate.job import measured_config

    text = measured_config(args.input, args.config, args.set, args.msg_dir, not args.ignore_truth)
    print(text, end="")
    return 0
