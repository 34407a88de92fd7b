"""report.html: one page that needs nothing else, and runs no script."""

from __future__ import annotations

import base64
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mhe_slam_ros.core.config import named
from mhe_slam_ros.report import style, time_figures
from mhe_slam_ros.report.comparison import Comparison, compare
from mhe_slam_ros.report.landmark_figure import landmark_figure
from mhe_slam_ros.report.map_figure import map_figure
from mhe_slam_ros.report.run import Run, Truth, matches_by_place
from mhe_slam_ros.report.score import NO_FIT, Figures, map_errors
from mhe_slam_ros.report.summary import broken_bounds, describe

_MOST_TABLE_ROWS = 500
_HEAD = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="generator" content="mhe-slam {version}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>mhe-slam: {name}</title>
<style>{css}</style>
</head>
<body>
<h1>mhe-slam <span>{name}</span></h1>"""
_CSS = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 920px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere; }
h1 { font-size: 1.5em; margin-bottom: 0; } h1 span { font-weight: normal; color: #555; }
h2 { font-size: 1.15em; margin: 1.8em 0 .4em; border-bottom: 1px solid #ddd; }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .2em 1.5em; }
dt { font-weight: 600; } dd { margin: 0; }
figure { margin: 0 0 1em; break-inside: avoid; } img { width: 100%; }
figcaption, .note { color: #555; font-size: .9em; }
.broken { color: #b3400a; font-weight: 600; }
.warning { border-left: 4px solid #e69f00; background: #fdf6e5; padding: .4em .8em; }
table { border-collapse: collapse; font-size: .9em; font-variant-numeric: tabular-nums; }
th, td { padding: .1em 1.2em .1em 0; text-align: right; border-bottom: 1px solid #eee; }
th { overflow-wrap: normal; } th:first-child, td:first-child { text-align: left; }
details { margin: .6em 0; overflow-x: auto; } summary { cursor: pointer; font-weight: 600; }
"""


def render_page(run: Run, truth: Truth, summary: Figures) -> str:
    config, known = run.config, compare(run, truth)
    models = ", ".join(
        f"{own.landmarks.model} model" + f" for {name}" * bool(name)
        for name, own in config.landmark_sensors.items()
    )
    parts = [
        _HEAD.format(version=escape(summary["version"]), name=_text(run.name), css=_CSS),
        _note(f"{config.scheme} scheme, {config.tuning} tuning, {models}"),
        _overview(summary),
        *(
            f'<p class="warning"><b>Warning {number}.</b> {_text(warning)}</p>'
            for number, warning in enumerate(run.warnings, start=1)
        ),
    ]
    with style.house_style(), warnings.catch_warnings():
        # An ID in a script that the font lacks is drawn as boxes; the table has its text.
        warnings.filterwarnings("ignore", message="(Glyph|Matplotlib currently does not)")
        for title, *contents in _sections(run, known, summary["counts"]):
            if any(contents):
                parts += [f"<h2>{title}</h2>", *contents]
    parts += [
        "<h2>Details</h2>",
        _folded("Landmarks", _landmark_table(run, known)) if len(run.landmarks) else "",
        _folded("Parameters", _table(("name", "value"), _parameters(run))),
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)


def _sections(run: Run, known: Comparison, counts: dict[str, int]) -> Iterator[tuple[str, ...]]:
    """Each title with its contents. What has nothing to show is an empty text."""
    ticks, frame = len(run.ticks["t"]), _frame_note(run, known)
    has_path, has_time = ticks - run.unlocated_ticks > 1, ticks > 1

    caption = "The path is the pose as it was known at each tick."
    if np.isfinite(run.landmarks.bounds).any():
        caption += (
            " While the noise limits hold, a landmark lies in its enclosure; where that has several"
            " polygons, a wrong sighting can spoil only one. The bound reaches the farthest corner."
            " Close-ups are in metres from the estimate."
        )
    if known.places and matches_by_place(run.config):
        caption += (
            " Landmarks that the estimator named itself are paired with their truth by place."
        )
    if has_path or np.isfinite(run.landmarks.positions).any():
        yield "Map", _image(map_figure(run, known), "The map", caption + frame)

    caption = (
        "The pose; there is no true path." if known.trajectory is None else "The pose." + frame
    )
    caption += (
        " The expected error comes from the covariance, and is no promise. Any bars below mark"
        " outages longer than sensor_timeout, conflicts, and the moment of each warning."
    )
    yield (
        "Error against bound",
        _image(time_figures.error_figure(run, known) if has_path else None, "Pose error", caption),
        _image(landmark_figure(run, known), "Landmark errors", "The final map." + frame),
    )

    if has_time:
        caption = "A landmark is solved only when its sightings fix it in both directions."
        if run.config.is_auto:
            caption += (
                " Sightings reach the gate a few ticks after they are made. While fixes are poor or"
                " missing, key landmarks are solved with the pose, and count as passed for as long"
                " as the window holds a sighting of them."
            )
        elif run.config.scheme == "coupled":
            caption += " It is solved for as long as the window holds a sighting of it."
        else:
            caption += " Sightings reach the gate a few ticks after they are made."
        yield "The gate", _image(time_figures.gate_figure(run), "Activity of the gate", caption)

        caption = "All of the estimator's work, intake included; not reading and writing files."
        yield "Time per tick", _image(time_figures.speed_figure(run), "Time per tick", caption)

    caption = "A measurement is rejected when it contradicts what the others allow."
    counted = [(name, f"{count:,}") for name, count in counts.items() if count]
    yield (
        "Dropped and rejected input",
        _image(time_figures.rejection_figure(run) if has_time else None, "Rejections", caption),
        _table(("input", "count"), counted) if counted else "",
    )


def _frame_note(run: Run, known: Comparison) -> str:
    if run.absolute or (known.fit == NO_FIT and not known.in_frame_of_bounds):
        return ""
    if run.stays_in_earlier_frame:
        return " The bounds hold in an earlier run's frame. The error is after a rigid fit."
    if known.in_frame_of_bounds:
        return (
            " No position was measured, so the truth is moved into the frame of the start pose,"
            " where the bounds hold."
        )
    return " No position was measured, so this is after a rigid fit, where no bound applies."


def _overview(summary: Figures) -> str:
    rows = []
    for label, text in describe(summary):
        look = ' class="broken"' if label == "Bounds" and broken_bounds(summary) else ""
        rows.append(f"<dt>{label}</dt><dd{look}>{_text(text)}</dd>")
    return "<dl>\n" + "\n".join(rows) + "\n</dl>"


def _landmark_table(run: Run, known: Comparison) -> str:
    landmarks = run.landmarks
    columns: dict[str, Any] = {
        "id": landmarks.ids,
        "status": landmarks.status,
        "x (m)": landmarks.positions[:, 0],
        "y (m)": landmarks.positions[:, 1],
        "bound (m)": landmarks.bounds,
        "sightings": landmarks.sightings,
        "rejected": landmarks.rejected,
        "informativity": landmarks.informativity,
    }
    if known.places:
        name = "error (m)" if known.is_true_map else "to reference (m)"
        columns[name] = map_errors(landmarks, known.places, known.fit)
    shown = range(min(len(landmarks), _MOST_TABLE_ROWS))
    rows = ([_cell(column[index]) for column in columns.values()] for index in shown)
    rest = f"The first {len(shown)} of {len(landmarks):,}; landmarks.csv has them all."
    return _table(list(columns), rows) + (_note(rest) if len(shown) < len(landmarks) else "")


def _parameters(run: Run) -> Iterator[tuple[str, str]]:
    values = run.config.to_dict()
    for name, value in values.items():
        if value is not None:
            yield name, str(list(value) if isinstance(value, tuple) else value)
        elif (
            name.partition(".")[2].startswith("limit_")
            and name == named.general_name(name)
            and values.get(name.replace("limit", "sigma"))
        ):
            per_tick = " × √frequency" * name.startswith("odometry.")
            yield name, f"{run.config.limit(name):.4g} (5 sigma{per_tick})"


def _image(figure: Figure | None, title: str, caption: str) -> str:
    """As an image of its own, which a reader can save, and in which nothing can run."""
    if figure is None:
        return ""
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", dpi=200, metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
    return f'<figure><img alt="{title}" src="{source}"><figcaption>{caption}</figcaption></figure>'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["".join(f"<th>{_text(name)}</th>" for name in header)]
    lines += ("".join(f"<td>{_text(cell)}</td>" for cell in row) for row in rows)
    return "<table>\n" + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table>"


def _folded(title: str, content: str) -> str:
    return f"<details><summary>{title}</summary>\n{content}\n</details>"


def _note(text: str) -> str:
    return f'<p class="note">{_text(text)}</p>'


def _cell(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.4f}"
    return str(value)


def _text(text: str) -> str:
    return escape("".join(char if char.isprintable() else "\ufffd" for char in text))
