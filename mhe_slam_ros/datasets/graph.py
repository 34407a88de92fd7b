"""A 2D landmark graph in the text formats of g2o and GTSAM: a tag, IDs and numbers on each line."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.geometry import IDENTITY, between, compose, wrap_all
from mhe_slam_ros.core.measurements import Array, Pose
from mhe_slam_ros.datasets.dataset import Columns, Dataset, named
from mhe_slam_ros.datasets.sources import numbers, split_lines

_PERIOD = 0.2  # seconds from pose to pose; a graph has no stamps
_RANGE_ROOM = 1.5  # the sensor's stated reach, over the longest range in the file
# For each tag: what it is, and how many IDs and how many numbers follow it.
_TAGS = {
    **dict.fromkeys(("VERTEX_SE2", "VERTEX2", "VERTEX"), ("pose", 1, 3)),
    "VERTEX_XY": ("landmark", 1, 2),
    **dict.fromkeys(("EDGE_SE2", "EDGE2", "EDGE", "ODOMETRY"), ("step", 2, 9)),
    **dict.fromkeys(("EDGE_SE2_XY", "LANDMARK", "LANDMARK2"), ("position", 2, 5)),
    "BR": ("range_bearing", 2, 4),
    "EDGE_BEARING_SE2_XY": ("bearing", 2, 2),
}
_HARMLESS_TAGS = ("FIX",)  # it only pins the frame


@dataclass
class _Graph:
    poses: dict[int, list[float]] = field(default_factory=dict)
    landmarks: dict[int, list[float]] = field(default_factory=dict)
    # From the lower pose ID to the higher: the motion, and the sigmas of its position and heading.
    steps: dict[tuple[int, int], tuple[Pose, float, float]] = field(default_factory=dict)
    # By landmark model: the pose, the landmark, and the measured values followed by their sigmas.
    sightings: dict[str, list[tuple[int, int, list[float]]]] = field(default_factory=dict)
    skipped: Counter[str] = field(default_factory=Counter)


def read(path: Path) -> Dataset:
    graph = _parse(path)
    unread = ", ".join(f"{n:,} {quote(tag, 30)}" for tag, n in graph.skipped.most_common(3))
    if not graph.steps or not graph.sightings:
        lacking = "sighting of a landmark" if graph.steps else "2D odometry edge"
        raise InputError(f"{path}: holds no {lacking}" + f"; not read: {unread}" * bool(unread))
    order = sorted({pose for pair in graph.steps for pose in pair})
    stamp_of = {pose: _PERIOD * index for index, pose in enumerate(order)}
    odometry, odometry_parameters = _odometry(path, graph, order)
    model = max(graph.sightings, key=lambda name: len(graph.sightings[name]))
    observations, sensor_parameters = _observations(path, graph, model, stamp_of)

    parameters = {"frequency": 1 / _PERIOD} | odometry_parameters | sensor_parameters
    dataset = Dataset(f"the graph {path.name}", parameters, odometry, observations, {})
    if placed := [[stamp_of[pose], *graph.poses[pose]] for pose in order if pose in graph.poses]:
        dataset.others["reference_trajectory"] = named("t,x,y,theta", np.array(placed))
    if graph.landmarks:
        places = named("x,y", np.array(list(graph.landmarks.values())))
        dataset.others["reference_landmarks"] = {"id": _ids(list(graph.landmarks)), **places}

    others = sum(len(rows) for name, rows in graph.sightings.items() if name != model)
    left_out = {
        "edges between poses that are not consecutive": len(graph.steps) - len(order) + 1,
        f"sightings of another kind than '{model}'": others,
        f"lines that are not read, such as {unread}": graph.skipped.total(),
    }
    dataset.warnings += (f"{path}: left out {n:,} {what}" for what, n in left_out.items() if n)
    return dataset


def _parse(path: Path) -> _Graph:
    graph = _Graph()
    for place, (tag, *words) in split_lines(path):
        if tag not in _TAGS:
            graph.skipped.update([tag] * (tag not in _HARMLESS_TAGS))
            continue
        kind, id_count, count = _TAGS[tag]
        values = numbers(place, words[id_count:], count)
        if not all(word.isdecimal() and len(word) < 20 for word in words[:id_count]):
            raise InputError(f"{place}: the IDs after {tag} must be whole numbers")
        first, second = int(words[0]), int(words[id_count - 1])
        if kind in ("pose", "landmark"):
            (graph.poses if kind == "pose" else graph.landmarks)[first] = values
        elif kind == "step":
            step = (values[0], values[1], values[2])
            step = step if first < second else between(step, IDENTITY)
            pair = (min(first, second), max(first, second))
            graph.steps.setdefault(pair, (step, *_step_sigmas(place, tag, values[3:])))
        else:
            sighting = _sighting(place, tag, values)
            graph.sightings.setdefault(kind, []).append((first, second, sighting))
    return graph


def _step_sigmas(place: str, tag: str, entries: list[float]) -> tuple[float, float]:
    """From the diagonal of a 3 x 3 matrix's upper triangle, stored by rows or as TORO does."""
    by_rows = tag == "EDGE_SE2" or (entries[5] > 0 and entries[2] ** 2 < entries[0] * entries[5])
    xx, yy, turn = (entries[index] for index in ((0, 3, 5) if by_rows else (0, 2, 3)))
    # Under the other tags GTSAM writes information, but reads covariances. No step's heading is
    # uncertain by over a radian, which tells the two apart.
    is_information = tag == "EDGE_SE2" or turn > 1
    return _sigma(place, is_information, xx, yy), _sigma(place, is_information, turn)


def _sighting(place: str, tag: str, values: list[float]) -> list[float]:
    if tag == "BR":
        return [*values[:2], *(_sigma(place, False, sigma**2) for sigma in values[2:])]
    if tag == "EDGE_BEARING_SE2_XY":
        return [values[0], _sigma(place, True, values[1])]
    return [*values[:2], _sigma(place, tag != "LANDMARK", values[2], values[4])]


def _sigma(place: str, is_information: bool, *diagonal: float) -> float:
    """The larger, where there are two axes."""
    if min(diagonal) <= 0:
        raise InputError(f"{place}: the noise figures must be above zero")
    return 1 / math.sqrt(min(diagonal)) if is_information else math.sqrt(max(diagonal))


def _odometry(path: Path, graph: _Graph, order: list[int]) -> tuple[Columns, dict[str, Any]]:
    for pair in pairwise(order):
        if pair not in graph.steps:
            raise InputError(
                f"{path}: no edge joins the poses {pair[0]} and {pair[1]}; the poses must be one "
                "robot's, numbered in the order driven"
            )
    if len(order) < 2:
        raise InputError(f"{path}: holds only one pose")
    steps, sigmas_xy, sigmas_theta = zip(
        *map(graph.steps.__getitem__, pairwise(order)), strict=True
    )
    x, y, theta = np.array(list(accumulate(steps, compose, initial=IDENTITY))).T
    longest = max(math.hypot(*step[:2]) for step in steps)
    parameters = {
        "odometry.sigma_xy": _typical(np.array(sigmas_xy) / math.sqrt(_PERIOD)),
        "odometry.sigma_theta": _typical(np.array(sigmas_theta) / math.sqrt(_PERIOD)),
        "odometry.max_speed": float(math.ceil(2 * longest / _PERIOD + 1)),  # no step is a jump
    }
    stamps = _PERIOD * np.arange(len(order))
    return {"t": stamps, "x": x, "y": y, "theta": wrap_all(theta)}, parameters


def _observations(
    path: Path, graph: _Graph, model: str, stamp_of: dict[int, float]
) -> tuple[Columns, dict[str, Any]]:
    poses, ids, rows = zip(*graph.sightings[model], strict=True)
    if stray := set(poses) - stamp_of.keys():
        raise InputError(f"{path}: pose {min(stray)} sees a landmark, but no odometry leads to it")
    values = np.array(rows).T
    if model == "position":
        x, y, sigma_xy = values
        # With polar columns too, the log serves every model.
        measured = {"x": x, "y": y, "bearing": np.arctan2(y, x), "range": np.hypot(x, y)}
        sigmas = {"xy": sigma_xy}
    else:
        names = ("bearing", "range")[: len(values) // 2]
        measured = dict(zip(names, values, strict=False))
        sigmas = dict(zip(names, values[len(names) :], strict=True))
    parameters: dict[str, Any] = {"landmarks.model": model}
    parameters |= {f"landmarks.sigma_{name}": _typical(sigma) for name, sigma in sigmas.items()}
    if "range" in measured:
        reach = _RANGE_ROOM * max(measured["range"].max(), 1.0)
        parameters |= {"landmarks.min_range": 0.0, "landmarks.max_range": float(math.ceil(reach))}
    stamps = np.array([stamp_of[pose] for pose in poses])
    return {"t": stamps, "id": _ids(list(ids)), **measured}, parameters


def _ids(ids: list[int]) -> Any:
    """GTSAM's keys are too long for a float."""
    return np.array(ids, np.uint64)


def _typical(sigmas: Array) -> float:
    return float(f"{np.median(sigmas):.4g}")
