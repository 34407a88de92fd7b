"""`mhe-slam simulate`: write a log folder."""

from __future__ import annotations

import argparse
import dataclasses
import shlex
from pathlib import Path
from typing import Any

from mhe_slam_ros.sim import SCENARIOS, Options, simulate

# The option at which each group of `--help` begins.
_GROUPS = {"seed": "the run", "model": "the robot's sensors", "faults": "faults (times in seconds)"}
_CHOICES = {
    "noise": "{gaussian,none,edge,one_sided}",
    "model": "{bearing,range_bearing,position,range}",
    "fixes": "{full,position,heading,none}",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help="One of " + ", ".join(SCENARIOS) + ".")
    parser.add_argument("--out", required=True, type=Path, metavar="DIR", help="The log folder.")
    for option in dataclasses.fields(Options):
        if option.name in _GROUPS:
            group = parser.add_argument_group(_GROUPS[option.name])
        group.add_argument("--" + option.name.replace("_", "-"), **_flag_settings(option))


def _flag_settings(option: dataclasses.Field[Any]) -> dict[str, Any]:
    """Values stay text here: `Options` converts and checks them."""
    spec = option.metadata["spec"]
    settings = {"default": argparse.SUPPRESS, "help": spec.help}
    if spec.default is False:
        return settings | {"action": "store_true"}
    if option.name == "faults":
        return settings | {"nargs": "+", "action": "extend", "metavar": "FAULT"}
    if "parts" in option.metadata:
        parts = tuple(part.upper() for part in option.metadata["parts"])
        return settings | {"nargs": len(parts), "metavar": parts}
    if spec.default is not None:
        settings["help"] += f" Default: {spec.default}."
    return settings | {"metavar": _CHOICES.get(option.name, "N")}


def run(args: argparse.Namespace) -> int:
    from mhe_slam_ros.sim.log_writer import write_log

    names = [option.name for option in dataclasses.fields(Options)]
    chosen = {name: getattr(args, name) for name in names if hasattr(args, name)}
    simulation = simulate(args.scenario, **chosen)
    write_log(simulation, args.out, progress=True)
    print(
        f"Wrote {simulation.tick_count:,} ticks among {len(simulation.world.landmarks):,} "
        f"landmarks to {args.out}"
    )
    print(f"Map it with: mhe-slam run {shlex.quote(str(args.out))} --out out/{args.scenario}-map")
    return 0
