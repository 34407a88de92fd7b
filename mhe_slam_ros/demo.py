"""`make demo`: the simulator node and the estimator node as two processes, and their result."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import importlib.util
import math
import signal
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimator import Estimator
from mhe_slam_ros.io.maps.map_file import load_map
from mhe_slam_ros.io.results.folder import Run, Truth, check_out_folder, write_results
from mhe_slam_ros.offline.outages import Outages
from mhe_slam_ros.offline.replay import Replay
from mhe_slam_ros.report.run import Span
from mhe_slam_ros.report.score import pose_errors
from mhe_slam_ros.report.summary import describe
from mhe_slam_ros.ros.runtime.children import running
from mhe_slam_ros.ros.runtime.isolation import private_graph
from mhe_slam_ros.ros.simulator.showcase import outage_after_first_lap
from mhe_slam_ros.sim import SCENARIOS, simulate
from mhe_slam_ros.sim.simulation import Simulation

if TYPE_CHECKING:
    from mhe_slam_ros.ros.simulator.observer import Observer

_PATIENCE = 60.0  # s without a tick, after which the nodes are given up on
_INTERRUPTED = 130


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m mhe_slam_ros.demo", description=__doc__)
    parser.add_argument("--scenario", choices=SCENARIOS, default="circle")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--duration", type=float, default=46.0, help="simulated seconds")
    parser.add_argument("--speed", type=float, default=1.0, help="simulated seconds per second")
    fixes = parser.add_mutually_exclusive_group()
    fixes.add_argument(
        "--outage",
        type=float,
        nargs=2,
        metavar=("START", "SECONDS"),
        help="a stretch with no fixes (default: ten seconds, after the first lap)",
    )
    fixes.add_argument("--no-outage", action="store_true", help="give fixes throughout")
    parser.add_argument("--out", type=Path, default=Path("out/demo"), help="the result folder")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the nodes end with us
    try:
        _demonstrate(args)
    except InputError as error:
        print(f"demo: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("\nInterrupted.", file=sys.stderr)
        return _INTERRUPTED
    return 0


def _demonstrate(args: argparse.Namespace) -> None:
    outage = None if args.no_outage else args.outage or outage_after_first_lap(args.scenario)
    simulation = simulate(args.scenario, args.seed, duration=args.duration, outage=outage)
    check_out_folder(args.out)
    if importlib.util.find_spec("rclpy") is None:
        print("ROS 2 was not found, so the simulation runs offline, without the nodes.")
        run, truth = _run_offline(simulation, args)
    else:
        print(f"Starting the simulator and the estimator as ROS 2 nodes: {args.scenario}.")
        run, truth = _run_nodes(simulation, args)
    summary = write_results(args.out, run, truth)
    page = ("Results", str(args.out / "report.html"))
    for label, text in [*describe(summary), *_describe_outages(run, truth), page]:
        print(f"{label:<10}{text}")


def _describe_outages(run: Run, truth: Truth) -> Iterator[tuple[str, str]]:
    assert truth.trajectory is not None
    stamps, (errors, _) = run.ticks["t"], pose_errors(run.ticks, truth.trajectory)
    for start, end in run.outages.get("position fix", ()):
        during = (stamps > start) & (stamps < end) & ~np.isnan(errors)
        if during.any():
            error, bound = errors[during].max(), run.ticks["bound_xy"][during].max()
            text = f"the error stayed within {error:.3f} m, and the bound within {bound:.3f} m"
            yield "Outage", f"in {end - start:.0f} s with no fixes {text}"


def _outages(simulation: Simulation, epoch: float) -> dict[str, list[Span]]:
    outages = Outages(simulation.config)
    for measurement in simulation.measurements():
        outages.hear(measurement._replace(stamp=epoch + measurement.stamp))
    return outages.by_sensor()


def _run_offline(simulation: Simulation, args: argparse.Namespace) -> tuple[Run, Truth]:
    config = simulation.config
    with Estimator(config) as estimator:
        replay = Replay(estimator, config)
        replay.run(simulation.measurements())
        name, landmarks = f"{args.scenario}, offline", estimator.landmarks()
        run = Run(name, config, replay.ticks, landmarks, estimator.counts, estimator.warnings)
    run = dataclasses.replace(run, outages=replay.outages.by_sensor())
    return run, Truth(simulation.truth_trajectory, simulation.truth_landmarks)


def _run_nodes(simulation: Simulation, args: argparse.Namespace) -> tuple[Run, Truth]:
    """All that is scored comes from the nodes: over their topics, and in the saved map."""
    from mhe_slam_ros.ros.simulator.observer import Observer

    world = {name: getattr(args, name) for name in ("scenario", "seed", "duration", "speed")}
    world["outage"] = simulation.options.outage
    with tempfile.TemporaryDirectory() as folder, private_graph():
        map_file = Path(folder) / "demo.map"
        with (
            contextlib.closing(Observer()) as observer,
            running("estimator", simulation.parameters() | {"map_file": str(map_file)}) as slam,
            running("simulator", world | {"wait_for_estimator": True}) as robot,
        ):
            status = _StatusLine(observer, simulation)
            while slam.poll() is None and robot.poll() is None:
                observer.listen(0.1)
                status.update()
            status.end()
        for name, process in (("estimator", slam), ("simulator", robot)):
            if process.returncode != 0:
                raise InputError(f"the {name} node ended with status {process.returncode}")
        saved, _ = load_map(map_file)
    if observer.estimate is None:
        raise InputError("the estimator node published no pose")
    config = simulation.config
    with Estimator(dataclasses.replace(config, compile=False), saved=saved) as reopened:
        landmarks = reopened.landmarks()
    run = Run(f"{args.scenario}, live", config, observer.ticks, landmarks, observer.counts, [])
    epoch = observer.truth[-1][0] - simulation.span[1]
    run = dataclasses.replace(run, outages=_outages(simulation, epoch))
    return run, Truth(np.array(observer.truth), simulation.truth_landmarks)


class _StatusLine:
    """Rewritten in place on a terminal; elsewhere a line every few seconds."""

    def __init__(self, observer: Observer, simulation: Simulation) -> None:
        self._observer, self._simulation = observer, simulation
        self._in_place = sys.stdout.isatty()
        self._shown: float | None = None
        self._shown_at = time.monotonic()

    def update(self) -> None:
        observer, waited = self._observer, time.monotonic() - self._shown_at
        estimate = observer.estimate
        if waited > _PATIENCE:
            raise InputError("no pose came from the nodes; is DDS blocked on localhost?")
        if estimate is None or estimate.stamp == self._shown or not observer.truth:
            return
        if waited < (0.2 if self._in_place else 3.0):
            return
        truth = min(observer.truth[-100:], key=lambda row: abs(row[0] - estimate.stamp))
        error = math.hypot(estimate.x - truth[1], estimate.y - truth[2])
        elapsed = estimate.stamp - observer.truth[0][0]
        start, seconds = self._simulation.options.outage or (0.0, 0.0)
        line = (
            f"{elapsed:4.0f} of {self._simulation.span[1]:.0f} s   "
            f"{observer.mapped} of {len(self._simulation.world.landmarks)} landmarks   "
            f"pose error {error:.3f} m, bound {estimate.bound_xy:.3f} m"
        ) + "   no fixes" * (start <= elapsed < start + seconds)
        print(f"\r{line}\033[K" if self._in_place else f"{line}\n", end="", flush=True)
        self._shown, self._shown_at = estimate.stamp, time.monotonic()

    def end(self) -> None:
        if self._in_place:
            print("\r\033[K", end="")


if __name__ == "__main__":
    sys.exit(main())
