"""`make bench`: each figure is a ratio within this run. Use a machine that is otherwise idle.

The exit status is 1 if a target is missed or a program fails.
"""

from __future__ import annotations

import argparse
import os
import platform
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

from benchmarks import scaling, versus
from benchmarks.figure import draw
from benchmarks.results import Results, table
from benchmarks.whole_run import whole_run
from benchmarks.workload import DATA

# These stand alone, and print their own findings.
_PROGRAMS = {
    "node_rate": "node_rate",
    "node_rate_no_fixes": "node_rate --fixes none --model range_bearing",
    "node_rate_no_ids": "node_rate --no-ids --model range_bearing",
    "paper_coupled": "paper_coupled",
    "coupled_scaling": "coupled_scaling",
}


def _run_program(command: str, results: Results) -> None:
    arguments = [sys.executable, "-m", *f"benchmarks.{command}".split()]
    done = subprocess.run(arguments, stdout=subprocess.PIPE, text=True)
    results.notes.append(done.stdout.strip())
    if done.returncode:
        results.failed_programs.append(f"{command} ended with status {done.returncode}")


def _rows(data: Path) -> dict[str, Callable[[Results], None]]:
    by_size = (scaling.map_size, scaling.map_size_no_fixes, scaling.map_size_without_ids)
    own = (scaling.in_view, *by_size, scaling.run_length, scaling.threads, whole_run)
    return {
        **{name: partial(versus.compare, case, data=data) for name, case in versus.CASES.items()},
        **{row.__name__: row for row in own},
        **{name: partial(_run_program, command) for name, command in _PROGRAMS.items()},
    }


def _report(results: Results) -> str:
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "casadi", "gtsam"))
    parts = [
        f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores; "
        f"Python {platform.python_version()}, {libraries}"
    ]
    if results.side_by_side:
        parts.append(table(versus.HEADER, results.side_by_side))
    if results.checks:
        rows = [check.cells() for check in results.checks]
        parts.append(table(("Work", "Measured", "Target", ""), rows))
    verdict = [f"FAILED: {'; '.join(results.failures)}"] if results.failures else []
    return "\n\n".join(parts + results.notes + verdict) + "\n"


def main() -> int:
    names = list(_rows(DATA))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: {' '.join(names)}")
    parser.add_argument(
        "--data", type=Path, default=DATA, help="the folder that holds the recordings"
    )
    parser.add_argument("--out", type=Path, default=Path("out/bench"), help="default: %(default)s")
    args = parser.parse_args()
    if unknown := [name for name in args.rows if name not in names]:
        parser.error(f"no row {unknown[0]!r}; there are {' '.join(names)}")
    args.out.mkdir(parents=True, exist_ok=True)

    results, rows = Results(), _rows(args.data)
    for name in args.rows or names:
        print(f"{name} ...", end=" ", file=sys.stderr, flush=True)
        start = perf_counter()
        rows[name](results)
        print(f"{perf_counter() - start:.0f} s", file=sys.stderr)

    report = _report(results)
    print(f"\n{report}")
    (args.out / "results.md").write_text(report, encoding="utf-8")
    if results.curves:
        draw(results.curves, args.out / "scaling.png")
    print(f"Written to {args.out}")
    return 1 if results.failures else 0


if __name__ == "__main__":
    sys.exit(main())
