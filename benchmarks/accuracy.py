"""`make accuracy`: RMSE in metres beside iSAM2's, on simulated seeds and on recorded logs."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.results import table
from benchmarks.runs import run_isam2, run_ours
from benchmarks.workload import DATA, Workload, recorded, simulated
from mhe_slam_ros.sim import simulate

SIMULATED = ("circle", "corridor")
RECORDED = ("mrclam6_robot2", "mrclam7_robot3", "woods")
SET_UPS = {
    "bearing": {"landmarks.model": "bearing"},
    "range_bearing": {"landmarks.model": "range_bearing"},
    "no_fixes": {"landmarks.model": "range_bearing", "pose.fuse": "none", "scheme": "coupled"},
}
HEADER = ("Log", "Set-up", "Mapped", "Pose", "iSAM2", "Ratio", "Map", "iSAM2", "Ratio")


def _cases(args: argparse.Namespace) -> Iterator[tuple[str, str, list[Workload]]]:
    for log in args.logs or (*SIMULATED, *RECORDED):
        for set_up in args.set_up or SET_UPS:
            if log in SIMULATED and set_up != "no_fixes":
                runs = [simulate(log, seed, model=set_up) for seed in range(args.seeds)]
                yield f"{log}, {args.seeds} seeds", set_up, [simulated(run) for run in runs]
            elif log in RECORDED and (args.data / log).is_dir():
                yield log, set_up, [recorded(args.data / log, SET_UPS[set_up])]
            elif log in RECORDED:
                print(f"{log}: skipped, because it is not in {args.data}", file=sys.stderr)
                break


def _cells(workloads: list[Workload]) -> list[str]:
    """Mean errors, and of several seeds the worst ratio and the fewest mapped."""
    pairs = [(run_ours(workload), run_isam2(workload)) for workload in workloads]
    ours_mapped, peer_mapped = np.min([[run.mapped for run in pair] for pair in pairs], axis=0)
    cells = [f"{ours_mapped} (iSAM2 {peer_mapped})"]
    for name in ("pose_error", "map_error"):
        ours, peer = np.array([[getattr(run, name) for run in pair] for pair in pairs]).T
        cells += [f"{ours.mean():.4f}", f"{peer.mean():.4f}", f"{(ours / peer).max():.2f}"]
    return cells


def main() -> int:
    logs = (*SIMULATED, *RECORDED)
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("logs", nargs="*", metavar="LOG", help=f"default: {' '.join(logs)}")
    parser.add_argument("--set-up", action="append", choices=SET_UPS, help="default: all")
    parser.add_argument("--seeds", type=int, default=10, help="default: %(default)s")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of recorded logs")
    args = parser.parse_args()
    if args.seeds < 1 or not set(args.logs) <= set(logs):
        parser.error(f"it takes at least one seed, and logs out of {' '.join(logs)}")

    rows = []
    for log, set_up, workloads in _cases(args):
        print(f"{log}, {set_up} ...", file=sys.stderr)
        rows.append([log, set_up, *_cells(workloads)])
    print(table(HEADER, rows))
    print(
        "\nOver seeds: mean errors, the worst ratio. With no fixes: after a rigid fit of the map."
    )
    print("The recorded logs' fixes are their truth, thinned and with noise added.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
