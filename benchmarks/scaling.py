"""How the time of a tick and the memory grow with the run, the map, the view and the threads."""

from __future__ import annotations

import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.memory import bytes_held
from benchmarks.results import Check, Curve, Results
from benchmarks.runs import feed, input_frozen, run_isam2, run_ours
from benchmarks.workload import Tick, Workload, simulated
from mhe_slam_ros import Anchor, Estimator
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.sim import Options, simulate, worlds
from mhe_slam_ros.sim.simulation import Simulation

OURS, PEER = "mhe_slam_ros", "iSAM2"
_PEER_PATIENCE = 8.0  # seconds for one curve; it ends where iSAM2 has got to by then
_SHARE_IN_VIEW = 0.0203  # of the landmarks of `field`
_RING_LANDMARKS, _RING_RADIUS = 1000, 4.0  # as dense as `field`


def _in_turns(*runs: tuple[Estimator, list[Tick]], turn: int = 50) -> list[Array]:
    """The seconds of each tick of equally long runs that take turns, and so share the noise."""
    seconds: list[list[Array]] = [[] for _ in runs]
    for start in range(0, len(runs[0][1]), turn):
        for own, (estimator, ticks) in zip(seconds, runs, strict=True):
            own.append(feed(estimator, ticks[start : start + turn]))
    return [np.concatenate(own) for own in seconds]


def _mapped(estimator: Estimator) -> int:
    """How many landmarks are mapped. A run with none, or with one at NaN, measures nothing."""
    landmarks = estimator.landmarks()
    places = landmarks.positions[landmarks.status == "mapped"]
    if not (len(places) and np.isfinite(places).all()):
        raise RuntimeError("the map is empty or not finite")
    return len(places)


def _curve_by_lap(against: str, estimator: str, seconds: Array, lap: int, unit: float) -> Curve:
    laps = len(seconds) // lap
    means = 1e3 * seconds[: laps * lap].reshape(laps, lap).mean(axis=1)
    return Curve(against, estimator, (unit * np.arange(1, laps + 1)).tolist(), means.tolist())


def run_length(results: Results) -> None:
    """One run of 100 laps, in turns with ten runs of 10 laps."""
    workload = simulated(simulate("circle", laps=100))
    tenth = len(workload.ticks) // 10
    long_seconds, short_seconds = [], []
    with input_frozen(), Estimator(workload.config) as long:
        for start in range(0, 10 * tenth, tenth):
            with Estimator(workload.config) as short:
                later, earlier = _in_turns(
                    (long, workload.ticks[start : start + tenth]), (short, workload.ticks[:tenth])
                )
                long_seconds.append(later)
                short_seconds.append(earlier)
        long_bytes, short_bytes = bytes_held(long), bytes_held(short)
        mapped = _mapped(long)

    work = f"100 laps of circle against 10, {mapped} mapped"
    results.checks += [
        Check(f"{work}: tick", np.mean(long_seconds) / np.mean(short_seconds), 1.2),
        Check(f"{work}: memory ({long_bytes / 1e6:.2f} MB)", long_bytes / short_bytes, 1.1),
    ]
    peer = run_isam2(workload, _PEER_PATIENCE)
    for name, seconds in ((OURS, np.concatenate(long_seconds)), (PEER, peer.seconds)):
        results.curves.append(_curve_by_lap("Laps of circle", name, seconds, tenth // 10, 1))


def _renamed(ticks: Iterable[Any], lap: int) -> list[Tick]:
    """With IDs of that lap's own, so that each lap maps new landmarks."""
    renamed = []
    for tick in ticks:
        ids = [name + lap * _RING_LANDMARKS for name in tick.observations.ids]
        seen = tick.observations._replace(ids=ids)
        renamed.append((tick.stamp, [tick.odometry, tick.fix, seen]))
    return renamed


def map_size(results: Results) -> None:
    """One estimator maps 100 laps of new landmarks, one only the last; then both go on alike."""
    simulation = Simulation(worlds.field(0, _RING_LANDMARKS, _RING_RADIUS), Options())
    lap_ticks, ticks = simulation.tick_count, simulation.ticks(endless=True)
    laps: Iterator[list[Tick]] = (
        _renamed(itertools.islice(ticks, lap_ticks), min(lap, 99)) for lap in itertools.count()
    )
    seconds, first_laps = [], []
    with Estimator(simulation.config) as large, Estimator(simulation.config) as small:
        for number, lap in enumerate(itertools.islice(laps, 100)):
            seconds.append(feed(large, lap))
            if number < 10:
                first_laps += lap
        feed(small, lap)
        again = [tick for lap in itertools.islice(laps, 4) for tick in lap]
        with input_frozen():
            large_seconds, small_seconds = _in_turns((large, again), (small, again))
        many, few = _mapped(large), _mapped(small)
        kilobytes = (bytes_held(large) - bytes_held(small)) / (many - few) / 1e3

    work = f"{many:,} landmarks mapped against {few:,}"
    results.checks += [
        Check(f"{work}: tick", large_seconds.mean() / small_seconds.mean(), 1.2),
        Check(f"{work}: memory of one out of view", kilobytes, 4.0, "kB"),
    ]
    workload = Workload(simulation.config, first_laps, simulation.truth_trajectory, {})
    peer = run_isam2(workload, _PEER_PATIENCE)
    for name, spent in ((OURS, np.concatenate(seconds)), (PEER, peer.seconds)):
        against = "Landmarks mapped (200 in view)"
        # iSAM2 may not finish a lap in its time.
        part = lap_ticks if name == OURS else lap_ticks // 5
        unit = _RING_LANDMARKS * part / lap_ticks
        results.curves.append(_curve_by_lap(against, name, spent, part, unit))


def map_size_no_fixes(results: Results) -> None:
    """The last tenth of a lap of `field`, in turns with its first."""
    workload = simulated(simulate("field", model="range_bearing")).without_fixes()
    ticks, tenth = workload.ticks, len(workload.ticks) // 10
    with input_frozen(), Estimator(workload.config) as large, Estimator(workload.config) as small:
        feed(large, ticks[:-tenth])
        late, early = _in_turns((large, ticks[-tenth:]), (small, ticks[:tenth]), turn=10)
        many, few = _mapped(large), _mapped(small)
        costs = [
            f"{1e3 * seconds.mean():.1f} ms a tick and {bytes_held(each) / 1e6:.0f} MB"
            for seconds, each in ((early, small), (late, large))
        ]
    results.notes.append(f"field, no fixes: {costs[0]} in its first tenth, {costs[1]} in its last")
    work = f"{many:,} landmarks mapped against {few:,}, with no fixes"
    results.checks.append(Check(f"{work}: tick", late.mean() / early.mean(), 1.2))


def map_size_without_ids(results: Results) -> None:
    """Both match the same detections, among few surveyed landmarks out of view or among many."""
    simulation = simulate("circle", model="range_bearing", no_ids=True, anchors=25, laps=1)
    ticks, few, many = simulated(simulation).ticks, 1000, 100_000
    far = [Anchor(f"far {k}", 20.0 + k % 300, 20.0 + k // 300) for k in range(many)]
    small, large = (Estimator(simulation.config, simulation.anchors + far[:n]) for n in (few, many))
    with small, large, input_frozen():
        small_seconds, large_seconds = _in_turns((small, ticks), (large, ticks))
        work = f"matching {_mapped(large)} new landmarks beside {many:,} known, against {few:,}"
    results.checks.append(Check(f"{work}: tick", large_seconds.mean() / small_seconds.mean(), 1.2))


def _field_with(in_view: int, seconds: float) -> Workload:
    world = worlds.field(0, round(in_view / _SHARE_IN_VIEW))
    return simulated(Simulation(world, Options(duration=seconds)))


def in_view(results: Results) -> None:
    """The first 10 s of `field`, thinned or crowded."""
    for name, run, counts in (
        (OURS, run_ours, (5, 20, 50, 100, 200, 500, 2000)),
        (PEER, run_isam2, (5, 20, 50, 100, 200)),
    ):
        times = [run(_field_with(count, 10)).mean_ms for count in counts]
        results.curves.append(Curve("Landmarks in view", name, counts, times))


class _Stopwatch:
    """Stands in for the estimator's landmark stage, and adds up its time."""

    def __init__(self, estimator: Estimator) -> None:
        self.seconds = 0.0
        self._stage = estimator._update_map
        estimator._update_map = self

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        start = perf_counter()
        result = self._stage(*arguments, **keywords)
        self.seconds += perf_counter() - start
        return result


def threads(results: Results) -> None:
    workload = _field_with(2000, 20)
    configs = [workload.config.updated({"workers": workers}) for workers in (1, 2)]
    with input_frozen(), Estimator(configs[0]) as one, Estimator(configs[1]) as two:
        alone, shared = _Stopwatch(one), _Stopwatch(two)
        _in_turns((one, workload.ticks), (two, workload.ticks), turn=10)
        maps = [dataclasses.astuple(each.landmarks()) for each in (one, two)]
        mapped = min(_mapped(one), _mapped(two))
    differing = sum(
        np.asarray(first).tobytes() != np.asarray(second).tobytes()
        for first, second in zip(*maps, strict=True)
    )
    work = "Landmark stage, 2,000 in view, two workers against one"
    results.checks += [
        Check(f"{work}: speed", alone.seconds / shared.seconds, 1.5, at_least=True),
        Check(f"{work}: difference over {mapped:,} mapped", differing, 0, "columns"),
    ]
    if (os.cpu_count() or 1) < 2:
        results.notes.append("threads: this machine has only one core")
