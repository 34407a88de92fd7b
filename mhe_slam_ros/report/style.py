"""The look that all figures share, and the thinning of long series."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from numpy.typing import NDArray

from mhe_slam_ros.core.measurements import Array

# Okabe and Ito's colours, which stay apart for colour-blind readers.
ESTIMATE = "#0072B2"
BOUND = "#E69F00"
BROKEN = "#D55E00"
ANCHOR = "#009E73"
THEORY = "#CC79A7"
TRUTH = "#333333"
FAINT = "#999999"

WIDTH = 9.0  # inches
MOST_LABELS = 60
MOST_VECTOR_MARKS = 1500  # more are drawn as pixels, to keep the page small
_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 9.5,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 9),  # UTM coordinates in full
    "grid.color": "#E8E8E8",
    "lines.linewidth": 1.0,
    "legend.frameon": False,
    "svg.hashsalt": "mhe-slam",
}


@contextmanager
def house_style() -> Iterator[None]:
    """Ours in place of the user's matplotlibrc, which may hand text to LaTeX."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if key != "backend"}
    with matplotlib.rc_context(defaults | _STYLE):
        yield


def literal(text: object, most: int = 14) -> str:
    """A label that is short, and that matplotlib does not take for mathematics."""
    shown = "".join(char if char.isprintable() else "?" for char in str(text))
    if len(shown) > most:
        shown = shown[: most // 2 - 1] + "…" + shown[-most // 2 :]
    return shown.replace("$", r"\$")


def marks(axes: Axes, points: Array, label: str, **look: Any) -> None:
    points = points[np.isfinite(points).all(axis=1)]
    many = len(points) > MOST_VECTOR_MARKS
    if many:
        look |= {"ms": look["ms"] / 3, "mew": look.get("mew", 1) / 3}
    if len(points):
        axes.plot(*points.T, ls="none", label=label, rasterized=many, **look)


def log_scale(axes: Axes, label: str, floor: float = 0.0) -> None:
    """A logarithmic y axis with plain numbers, that ends at `floor` or above."""
    axes.set(yscale="log", ylabel=label)
    bottom, top = axes.get_ylim()
    bottom = max(bottom, floor)
    top = max(1.1 * top, 3 * bottom)
    axes.set_ylim(bottom, top)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if top < 100 * bottom else (1,)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def peaks(values: Array, spans: int = 600) -> NDArray[np.intp]:
    """The indices to draw: in each of `spans` stretches the least, the greatest, and any gap."""
    if len(values) <= 2 * spans:
        return np.arange(len(values))
    edges = np.linspace(0, len(values), spans + 1).astype(int)
    kept = [0, len(values) - 1]
    for start, stop in pairwise(edges):
        stretch = values[start:stop]
        finite = np.isfinite(stretch)
        kept.append(start + int(np.where(finite, stretch, np.inf).argmin()))
        kept.append(start + int(np.where(finite, stretch, -np.inf).argmax()))
        if not finite.all():
            kept.append(start + int(finite.argmin()))
    return np.unique(kept)
