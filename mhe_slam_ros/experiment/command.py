"""`mhe-slam experiment`. Light to import, so that `--help` answers at once."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path

from mhe_slam_ros.experiment import SCENARIOS

_MAX_SEEDS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        metavar="DIR",
        type=Path,
        default=Path("out/experiment"),
        help="the folder for the figures and tables (default: out/experiment)",
    )
    parser.add_argument(
        "--seeds",
        metavar="N",
        type=_whole_number(1, _MAX_SEEDS),
        default=20,
        help="how many seeds to run (default: 20)",
    )
    parser.add_argument(
        "--first-seed",
        metavar="N",
        type=_whole_number(0, 2**52),
        default=0,
        help="the seeds count up from this one (default: 0)",
    )
    parser.add_argument("--scenario", choices=SCENARIOS, help="run this one only")
    parser.add_argument(
        "--duration",
        metavar="SECONDS",
        type=_whole_number(1, 3600),
        help="the length of each run (default: 3 laps of circle, 1 pass of corridor)",
    )
    parser.add_argument(
        "--jobs",
        metavar="N",
        type=_whole_number(0, 256),
        default=0,
        help="processes to run at once (default: 0, one per core)",
    )
    parser.add_argument(
        "--set",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="change the paper's tuning, as in paper.project_prior=false; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    from mhe_slam_ros.experiment.job import run_experiment

    scenarios = (args.scenario,) if args.scenario else SCENARIOS
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    print(run_experiment(args.out, scenarios, seeds, args.duration, args.set, args.jobs))
    print(f"Figures and tables are in {args.out}")
    return 0


def _whole_number(low: int, high: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 20 and low <= int(text) <= high):
            raise argparse.ArgumentTypeError(f"must be a whole number from {low} to {high}")
        return int(text)

    return convert
