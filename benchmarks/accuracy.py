"""`make accuracy`: errors beside iSAM2's, and our bounds, on simulated seeds and recorded logs.

The exit status is 1 if a bound is broken, or if we map nothing or give an estimate that is NaN.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.results import table
from benchmarks.runs import Outcome, run_isam2, run_ours
from benchmarks.workload import DATA, Workload, recorded, simulated
from mhe_slam_ros.sim import simulate

SIMULATED = ("circle", "corridor")
RECORDED = ("woods", "mrclam6_robot2", "mrclam7_robot3", "mrclam9_robot3")
# The landmark model, and what becomes of the log's fixes.
SET_UPS: dict[str, tuple[str, Callable[[Workload], Workload] | None]] = {
    "bearing": ("bearing", None),
    "range_bearing": ("range_bearing", None),
    "outage": ("range_bearing", Workload.with_outage),
    "outage_bearing": ("bearing", Workload.with_outage),
    "no_fixes": ("range_bearing", Workload.without_fixes),
}
HEADER = (
    *("Log", "Set-up", "Mapped", "Pose", "iSAM2", "Ratio", "Map", "iSAM2", "Ratio"),
    *("Pose bound", "Map bound", "Bounds checked", "Broken"),
)
LEGEND = """
Errors are RMSE and bounds are medians, in metres. Of several seeds, the table has the mean error,
the worst ratio, the widest bound and the fewest mapped.
outage: fixes end halfway, and the pose's error and bound are over the time without them.
no_fixes: errors are taken after a rigid fit of the map. Bounds are checked against the truth moved
into the start frame, which needs the true start pose.
Checked are the position and the heading at every tick of the run, and each landmark at its end.
The recorded logs' fixes are their truth, thinned and with noise added."""


def _cases(args: argparse.Namespace) -> Iterator[tuple[str, str, list[Workload]]]:
    for log in args.logs or (*SIMULATED, *RECORDED):
        if log in RECORDED and not (args.data / log).is_dir():
            print(f"{log}: skipped, because it is not in {args.data}", file=sys.stderr)
            continue
        for set_up in args.set_up or SET_UPS:
            model, change = SET_UPS[set_up]
            if log in SIMULATED:
                label = f"{log}, {args.seeds} seeds" if args.seeds > 1 else log
                loads = [simulated(simulate(log, seed, model=model)) for seed in range(args.seeds)]
            else:
                label, loads = log, [recorded(args.data / log, {"landmarks.model": model})]
            if loads[0].config.pose.fuse == "none" and set_up != "no_fixes":
                print(f"{log}, {set_up}: skipped, because the log has no fixes", file=sys.stderr)
            else:
                yield label, set_up, [change(each) for each in loads] if change else loads


def _peer_runs(workloads: list[Workload]) -> list[Outcome]:
    try:
        return [run_isam2(workload) for workload in workloads]
    except RuntimeError as error:  # as GTSAM reports a singular system
        print(f"iSAM2 failed: {' '.join(str(error).split())[:100]}", file=sys.stderr)
        return []


def _cells(ours: list[Outcome], peer: list[Outcome]) -> list[str]:
    peer_mapped = min((run.mapped for run in peer), default="failed")
    cells = [f"{min(run.mapped for run in ours)} (iSAM2 {peer_mapped})"]
    for name in ("pose_error", "map_error"):
        own, other = ([getattr(run, name) for run in runs] for runs in (ours, peer))
        if None in own:
            cells += ["no truth", "", ""]
            continue
        other = other or [math.nan]
        ratio = np.divide(own, other).max()
        cells += [f"{np.mean(own):.4f}", f"{np.mean(other):.4f}", f"{ratio:.2f}"]
    pose, landmark, checked, broken = np.array([run.bounds for run in ours]).T
    medians = [f"{pose.max():.3g}", f"{landmark.max():.3g}"]
    return [*cells, *medians, f"{checked.sum():,.0f}", f"{broken.sum():,.0f}"]


def main() -> int:
    logs = (*SIMULATED, *RECORDED)
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("logs", nargs="*", metavar="LOG", help=f"default: {' '.join(logs)}")
    parser.add_argument(
        "--set-up", action="append", choices=SET_UPS, help="may be repeated; default: all"
    )
    parser.add_argument("--seeds", type=int, default=10, help="default: %(default)s")
    parser.add_argument("--data", type=Path, default=DATA, help="the folder of recorded logs")
    args = parser.parse_args()
    if args.seeds < 1 or not set(args.logs) <= set(logs):
        parser.error(f"it takes at least one seed, and logs out of {' '.join(logs)}")

    rows, failed = [], []
    for log, set_up, workloads in _cases(args):
        ours = [run_ours(workload) for workload in workloads]
        rows.append([log, set_up, *_cells(ours, _peer_runs(workloads))])
        print(" | ".join(rows[-1]), file=sys.stderr)  # the whole table takes a long time
        if any(run.bounds.broken or not run.has_results for run in ours):
            failed.append(f"{log}, {set_up}")
    if not rows:
        print("Nothing was run.", file=sys.stderr)
        return 1
    print(table(HEADER, rows), LEGEND, sep="\n")
    if failed:
        print(f"\nFAILED, by a broken bound, a NaN or an empty map: {'; '.join(failed)}")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
