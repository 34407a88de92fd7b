"""The figures of a run: as summary.json holds them, and in a few lines of words."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mhe_slam_ros import __version__
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.report.comparison import places_by_id
from mhe_slam_ros.report.limits import describe_limits, limits_in_use
from mhe_slam_ros.report.run import POSE_STATUSES, Run, Truth
from mhe_slam_ros.report.score import MAX_TRUTH_GAP, Figures, Places, median, score

_LANDMARK_STATUSES = {
    "mapped": "mapped",
    "anchor": "given as anchors",
    "waiting": "waiting",
    "conflict": "in conflict",
}
_BROKEN = {
    "pose_bounds_broken": "position",
    "heading_bounds_broken": "heading",
    "map_bounds_broken": "map",
    "pose_theory_bounds_broken": "pose theory",
    "map_theory_bounds_broken": "map theory",
}
_OF_A_REFERENCE = (
    *("landmarks_scored", "map_rmse", "map_error_max", "rigid_fit"),
    *("ticks_scored", "pose_rmse", "pose_error_max", "heading_rmse"),
    *("landmarks_unpaired", "pairing_radius"),
)


def summarize(run: Run, truth: Truth) -> Figures:
    """Plain JSON values; None stands for a figure or a bound that does not exist."""
    summary: Figures = {"version": __version__, "input": run.name}
    summary |= _timing(run) | _bounds(run)
    summary["limits"] = limits_in_use(run)
    summary["counts"] = {name: int(count) for name, count in run.counts.items()}
    if errors := _score(run, truth.trajectory, truth.landmarks):
        summary["errors"] = errors
    if errors := _score(run, truth.reference_trajectory, truth.reference):
        summary["reference"] = {name: errors[name] for name in _OF_A_REFERENCE if name in errors}
    summary["warnings"] = list(run.warnings)
    summary["config"] = run.config.to_dict()
    return {name: _finite(value) for name, value in summary.items()}


def describe(summary: Figures) -> list[tuple[str, str]]:
    """A label and a sentence for each thing that a user asks first."""
    ticks, landmarks = summary["ticks"], summary["landmarks"]
    counted = [(name, count) for name, count in landmarks.items() if count or name == "mapped"]
    mapped = ", ".join(f"{count:,} {_LANDMARK_STATUSES[name]}" for name, count in counted)
    lines = [
        ("Run", f"{ticks:,} ticks over {summary['duration']:,.1f} s; {_speed(summary)}"),
        ("Pose", _pose_bounds(summary)),
        ("Map", mapped + (f"; {_map_bounds(summary)}" if landmarks["mapped"] else "")),
    ]
    if any(summary[f"{part}_bound_max"] is not None for part in ("pose", "heading", "map")):
        lines.insert(2, ("Heading", _spread(summary, "heading", "of ticks")))
        lines.append(("Limits", describe_limits(summary["limits"], summary["config"])))
    if errors := summary.get("errors"):
        lines.append(("Error", _errors(errors, ticks - summary["ticks_unlocated"])))
        if broken := _broken(summary):
            lines.append(("Bounds", broken))
    if reference := summary.get("reference"):
        lines.append(
            (
                "Reference",
                _errors(reference, ticks - summary["ticks_unlocated"])
                + "; a reference is not the truth",
            )
        )
    if counts := [f"{name} {count:,}" for name, count in summary["counts"].items() if count]:
        lines.append(("Counts", ", ".join(counts)))
    return lines


def broken_bounds(summary: Figures) -> int:
    return sum(summary.get("errors", {}).get(key, 0) for key in _BROKEN)


def _score(run: Run, trajectory: Array | None, places: Places) -> Figures:
    places, radius = places_by_id(run, trajectory, places)
    figures = score(
        *(run.ticks, run.landmarks, trajectory, places),
        align=not run.absolute,
        has_heading=run.has_heading,
        unlocated=run.unscored_ticks,
        in_earlier_frame=run.earlier_frame_ticks,
    )
    if radius is None:
        return figures
    unpaired = figures["landmarks_without_truth"]
    return figures | {"landmarks_unpaired": unpaired, "pairing_radius": radius}


def _timing(run: Run) -> Figures:
    stamps, times = run.ticks["t"], run.ticks["tick_ms"]
    return {
        "ticks": len(times),
        "duration": round(float(stamps[-1] - stamps[0]), 6) if len(times) else 0.0,
        "tick_ms_mean": float(times.mean()) if len(times) else None,
        "tick_ms_p99": float(np.percentile(times, 99)) if len(times) else None,
        "tick_ms_max": float(times.max()) if len(times) else None,
    }


def _bounds(run: Run) -> Figures:
    ticks, landmarks = run.ticks, run.landmarks
    statuses = np.bincount(ticks["status"].astype(int), minlength=len(POSE_STATUSES))
    mapped = landmarks.status == "mapped"
    return {
        "pose_status": dict(zip(POSE_STATUSES, statuses.tolist(), strict=True)),
        "landmarks": {name: int(np.sum(landmarks.status == name)) for name in _LANDMARK_STATUSES},
        "ticks_unlocated": run.unlocated_ticks,
        "ticks_in_earlier_frame": run.earlier_frame_ticks,
        **_bound_figures("pose", ticks["bound_xy"]),
        **_bound_figures("heading", ticks["bound_theta"]),
        **_bound_figures("map", landmarks.bounds[mapped]),
        "pose_theory_bound_median": median(ticks["theory_bound"]),
        "map_theory_bound_median": median(landmarks.theory_bounds[mapped]),
    }


def _bound_figures(part: str, bounds: Array) -> Figures:
    """A missing bound counts as infinite, but for the largest, which is of those that exist."""
    ordered = np.sort(bounds)
    finite = ordered[np.isfinite(ordered)]
    return {
        f"{part}_bound_median": median(ordered),
        f"{part}_bound_p95": float(ordered[-(len(ordered) // 20) - 1]) if len(ordered) else None,
        f"{part}_bound_max": float(finite[-1]) if len(finite) else None,
        f"{part}_bound_missing": 1 - len(finite) / len(ordered) if len(ordered) else None,
    }


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _speed(summary: Figures) -> str:
    if not summary["ticks"]:
        return "no odometry arrived"
    return f"{summary['tick_ms_mean']:.3g} ms a tick, 99 % within {summary['tick_ms_p99']:.3g} ms"


def _spread(summary: Figures, part: str, of_what: str) -> str:
    """The bounds of the `pose`, the `heading` or the `map`, from the typical to the worst."""
    if summary[f"{part}_bound_max"] is None:
        return "no bounds"
    names = {"median": "median bound", "p95": "95 % within", "max": "largest"}
    sizes = ((label, summary[f"{part}_bound_{key}"]) for key, label in names.items())
    show = _radians if part == "heading" else _metres
    parts = [f"{label} {show(size)}" for label, size in sizes if size is not None]
    if missing := summary[f"{part}_bound_missing"]:
        parts.append(f"no bound for {_percent(missing)} {of_what}")
    else:
        parts.append("none missing")
    return ", ".join(parts)


def _theory(summary: Figures, part: str) -> str:
    theory = summary[f"{part}_theory_bound_median"]
    return "" if theory is None else f"; median theory bound {_metres(theory)}"


def _map_bounds(summary: Figures) -> str:
    return _spread(summary, "map", "of them") + _theory(summary, "map")


def _pose_bounds(summary: Figures) -> str:
    statuses = summary["pose_status"]
    text = _spread(summary, "pose", "of ticks") + _theory(summary, "pose")
    if statuses["unbounded"] == summary["ticks"]:
        text = "no position bound, for want of a fix or a known landmark with a bound"
    if unlocated := summary["ticks_unlocated"]:
        text += f"; not yet located for the first {unlocated:,} of {summary['ticks']:,} ticks"
    if statuses["locating"] > unlocated:
        text += f"; locating for {statuses['locating']:,} ticks" + " in all" * bool(unlocated)
    return text + f"; in conflict for {statuses['conflict']:,} ticks" * bool(statuses["conflict"])


def _errors(errors: Figures, located_ticks: int) -> str:
    parts = []
    if errors.get("pose_rmse") is not None:
        parts.append(f"pose {_metres(errors['pose_rmse'])} RMSE")
    elif errors.get("ticks_scored"):
        parts.append("a pose is not a number")
    elif "pose_rmse" in errors and not located_ticks:
        parts.append("the robot was never located")
    elif "pose_rmse" in errors:
        parts.append(f"no tick has a true pose (gaps over {MAX_TRUTH_GAP} s are not bridged)")
    if errors.get("map_rmse") is not None:
        scored = errors["landmarks_scored"]
        of_all = f" of {errors['landmarks_true']:,}" if "landmarks_true" in errors else ""
        parts.append(f"map {_metres(errors['map_rmse'])} RMSE ({scored:,}{of_all} landmarks)")
    elif errors.get("landmarks_scored"):
        parts.append("a landmark's position is not a number")
    elif "map_rmse" in errors:
        parts.append("no landmark to compare")
    if errors["rigid_fit"]:
        parts.append(f"after a rigid fit of the {errors['rigid_fit']}")
    return ", ".join(parts) + _pairing(errors)


def _pairing(errors: Figures) -> str:
    if "landmarks_unpaired" not in errors:
        return ""
    unpaired, radius = errors["landmarks_unpaired"], errors["pairing_radius"]
    within = "" if radius is None else f" within {_metres(radius)}"
    return f"; paired by place{within}, which leaves {unpaired:,} mapped with no partner"


def _broken(summary: Figures) -> str:
    errors = summary["errors"]
    frame = " in the frame of the start pose" * (errors["bounds_frame"] == "start")
    if broken_bounds(summary):
        parts = (f"{errors[key]:,} {name}" for key, name in _BROKEN.items() if errors.get(key))
        return f"BROKEN{frame}: " + ", ".join(parts)
    earlier = summary["ticks_in_earlier_frame"]
    if checked := sum(errors.get(key.replace("broken", "checked"), 0) for key in _BROKEN):
        return f"none broken of {checked:,} checked{frame}" + (
            f"; the first {earlier:,} ticks are in an earlier run's frame" * bool(earlier)
        )
    if earlier:
        return "not checked: they hold in the start frame of the earlier run that made the map"
    if errors["bounds_frame"] is None and summary["pose_bound_max"] is not None:
        return "not checked: they hold in the frame of the start pose, which the truth lacks"
    return ""


def _percent(share: float) -> str:
    """Never rounded to none or to all."""
    if share < 0.001 or 0.999 < share < 1:
        return "under 0.1 %" if share < 0.5 else "over 99.9 %"
    return f"{100 * share:.3g} %" if share > 0.1 else f"{100 * share:.2g} %"


def _radians(angle: float) -> str:
    return f"{angle:.3g} rad"


def _metres(length: float) -> str:
    return f"{length:.3g} m" if length < 1000 else f"{length:,.0f} m"
