"""The map with its enclosures."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch

from mhe_slam_ros.core.estimate import Landmarks
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.report import style
from mhe_slam_ros.report.comparison import Comparison, compare
from mhe_slam_ros.report.run import Run, Truth
from mhe_slam_ros.report.score import Fit

_MOST_ENCLOSURES = 20_000
_ENCLOSURE: dict[str, Any] = {"facecolor": style.BOUND + "50", "edgecolor": style.BOUND, "lw": 0.6}
_MOST_LAYERS = 8  # of enclosures over the map; more would fill it with solid colour
_OUTLINE: dict[str, Any] = {"facecolor": "none", "edgecolor": style.BOUND + "38", "lw": 0.4}
_ELLIPSE: dict[str, Any] = {"facecolor": "none", "edgecolor": style.FAINT, "lw": 0.5}


def save_map_figure(path: str | Path, run: Run, truth: Truth | None = None, dpi: int = 150) -> None:
    """Draw the map into a file, in the format that its suffix names."""
    with style.house_style():
        map_figure(run, compare(run, truth or Truth())).savefig(path, dpi=dpi)


def map_figure(run: Run, known: Comparison) -> Figure:
    """The whole map; and close-ups of the landmarks with the least, median and largest bound."""
    landmarks = run.landmarks
    bounded = np.flatnonzero((landmarks.status == "mapped") & np.isfinite(landmarks.bounds))
    ranked = bounded[np.argsort(landmarks.bounds[bounded])]
    to_map = known.fit.inverse()
    path = _thinned_path(*(run.ticks[name][run.unlocated_ticks :] for name in "xy"))
    extent = _extent(path, landmarks)
    width, height = np.ptp(extent, axis=0)

    # A long, thin map has its close-ups below it; any other, at its side.
    close_ups, flat = len(ranked) >= 3, height < 0.45 * width
    map_height = float(np.clip(8.0 * height / width + 1.2, 2.6, 6.4))
    figure = Figure((style.WIDTH, map_height + 2.6 * (close_ups and flat)), constrained_layout=True)
    if not close_ups:
        axes, small = figure.add_subplot(), []
    elif flat:
        grid = figure.add_gridspec(2, 3, height_ratios=(map_height - 1.0, 2.2))
        axes, small = figure.add_subplot(grid[0, :]), [grid[1, column] for column in range(3)]
    else:
        figure.set_figheight(max(map_height, 5.8))
        grid = figure.add_gridspec(3, 2, width_ratios=(3.6, 1))
        axes, small = figure.add_subplot(grid[:, 0]), [grid[row, 1] for row in range(3)]

    _draw_paths(axes, path, known, to_map)
    handles = _draw_enclosures(axes, landmarks, width * height) + _draw_ellipses(axes, landmarks)
    if known.places:
        places = to_map.apply(np.array(list(known.places.values())))
        # Those that the robot never came near must not set the scale.
        places = places[
            (np.abs(places - extent.mean(axis=0)) < 0.7 * max(width, height)).all(axis=1)
        ]
        label = "true landmark" if known.is_true_map else "reference"
        style.marks(axes, places, label, marker="+", color=style.TRUTH, mew=0.6, ms=4.5)
    _draw_landmarks(axes, landmarks)
    # A far enclosure can be a hundred metres long; only the modest ones may widen the view.
    modest = landmarks.bounds < 0.2 * max(width, height)
    axes.update_datalim(landmarks.enclosures[modest][: style.MOST_VECTOR_MARKS].reshape(-1, 2))
    axes.autoscale_view()
    axes.set(xlabel="x (m)", ylabel="y (m)")
    if np.abs(extent).max() > 1e5:  # long labels
        axes.locator_params(nbins=5)
        axes.tick_params(axis="y", labelrotation=90)
    axes.set_aspect("equal", adjustable="datalim")
    handles = axes.get_legend_handles_labels()[0] + handles
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "columnspacing": 1.2}
    axes.legend(handles=handles, ncol=4, borderaxespad=0.2, **place)

    for cell, rank, share in zip(small, ("least", "median", "largest"), (0, 0.5, 1), strict=False):
        index = int(ranked[round(share * (len(ranked) - 1))])
        true = known.places.get(landmarks.ids[index])
        true_place = None if true is None else to_map.apply(np.array(true))
        _draw_close_up(figure.add_subplot(cell), landmarks, index, rank, true_place)
    return figure


def _draw_paths(axes: Axes, path: Array, known: Comparison, to_map: Fit) -> None:
    if known.trajectory is not None and len(known.trajectory):
        true_path = to_map.apply(_thinned_path(known.trajectory[:, 1], known.trajectory[:, 2]))
        label = "true path" if known.is_true_path else "reference path"
        axes.plot(*true_path.T, color="#C4C4C4", lw=2.4, label=label)
    if len(path):
        axes.plot(*path.T, color=style.ESTIMATE, lw=0.7, label="estimated path")
    style.marks(axes, path[:1], "start", marker="o", mfc="white", color=style.ESTIMATE, ms=6)


def _draw_enclosures(axes: Axes, landmarks: Landmarks, map_area: float) -> list[Any]:
    is_bounded = np.isfinite(landmarks.bounds)
    polygons = landmarks.enclosures[is_bounded]
    if not polygons.size:
        return []
    polygons = polygons[:: 1 + len(polygons) // _MOST_ENCLOSURES]
    polygons = polygons.reshape(-1, *polygons.shape[2:])
    many = len(polygons) > style.MOST_VECTOR_MARKS
    layers = np.pi * np.sum(landmarks.bounds[is_bounded] ** 2) / map_area
    look = _ENCLOSURE if layers < _MOST_LAYERS else _OUTLINE
    axes.add_collection(PolyCollection(list(polygons), rasterized=many, **look), autolim=False)
    return [Patch(label="enclosure", facecolor=look["facecolor"], edgecolor=style.BOUND, lw=0.6)]


def _draw_ellipses(axes: Axes, landmarks: Landmarks) -> list[Any]:
    """For landmarks with no bound, what the covariance says."""
    shown = (landmarks.status == "mapped") & np.isinf(landmarks.bounds)
    shown &= np.isfinite(landmarks.covariances).all(axis=(1, 2))
    if not 0 < shown.sum() <= style.MOST_VECTOR_MARKS:
        return []
    variances, directions = np.linalg.eigh(landmarks.covariances[shown])
    half_axes = 3 * np.sqrt(np.maximum(variances, 0))[:, None] * directions
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    outlines = (half_axes @ np.array([np.cos(angles), np.sin(angles)])).transpose(0, 2, 1)
    outlines += landmarks.positions[shown, None]
    axes.add_collection(PolyCollection(list(outlines), **_ELLIPSE), autolim=False)
    return [Patch(label="3σ ellipse (not a bound)", **_ELLIPSE)]


def _draw_landmarks(axes: Axes, landmarks: Landmarks) -> None:
    looks: dict[str, dict[str, Any]] = {
        "mapped": {"marker": "o", "color": style.ESTIMATE, "ms": 3.0, "mew": 0},
        "anchor": {"marker": "^", "color": style.ANCHOR, "ms": 6},
        "conflict": {"marker": "x", "color": style.BROKEN, "ms": 6},
    }
    for status, look in looks.items():
        label = "mapped landmark" if status == "mapped" else status
        style.marks(axes, landmarks.positions[landmarks.status == status], label, **look)
    placed = np.flatnonzero(np.isfinite(landmarks.positions[:, 0]))
    for index in placed if len(placed) <= style.MOST_LABELS else ():
        text, place = style.literal(landmarks.ids[index]), landmarks.positions[index]
        axes.annotate(text, place, (4, 4), textcoords="offset points", size=6.5, color="#555555")


def _draw_close_up(
    axes: Axes, landmarks: Landmarks, index: int, rank: str, true_place: Array | None
) -> None:
    centre, bound = landmarks.positions[index], max(float(landmarks.bounds[index]), 1e-6)
    axes.add_collection(PolyCollection(list(landmarks.enclosures[index] - centre), **_ENCLOSURE))
    axes.add_patch(Circle((0, 0), bound, fill=False, color=style.FAINT, ls="--", lw=0.7))
    if true_place is not None:
        axes.plot(*(true_place - centre), "+", color=style.TRUTH, ms=9, mew=0.9)
    axes.plot(0, 0, "o", color=style.ESTIMATE, ms=4, mew=0)
    reach = (-1.1 * bound, 1.1 * bound)
    axes.set(xlim=reach, ylim=reach, aspect="equal")
    name = style.literal(landmarks.ids[index])
    axes.set_title(f"landmark {name}\n{rank} bound, {bound:.3g} m", size=8.5)
    axes.locator_params(nbins=3)
    axes.tick_params(labelsize=7.5)


def _thinned_path(x: Array, y: Array) -> Array:
    kept = np.union1d(style.peaks(x, 4000), style.peaks(y, 4000))
    return np.column_stack([x[kept], y[kept]])


def _extent(path: Array, landmarks: Landmarks) -> Array:
    points = np.concatenate([path, landmarks.positions])
    points = points[np.isfinite(points).all(axis=1)]
    points = points if len(points) else np.zeros((1, 2))
    return np.array([points.min(axis=0) - 0.1, points.max(axis=0) + 0.1])
