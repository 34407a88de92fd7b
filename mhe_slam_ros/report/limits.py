"""The limits that a run's bounds rest on."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.models.landmarks import MODELS
from mhe_slam_ros.report.run import IMU, Run, heard_from

_ANGLES = ("limit_theta", "limit_bearing", "limit_drift_theta")


def limits_in_use(run: Run) -> dict[str, Any]:
    """By parameter, of the sensors that were heard; of all, where that is not known."""
    return {
        name: limit
        for heard, limits in _by_sensor(run.config)
        if not run.outages or heard in run.outages
        for name, limit in limits.items()
    }


def describe_limits(limits: Mapping[str, Any], config: Mapping[str, Any]) -> str:
    """`config` is as in summary.json, where a named sensor has only what it sets for itself."""
    parts = []
    for name, limit in limits.items():
        leaf = name.rpartition(".")[2]
        unit = "rad" if leaf in _ANGLES else "m"
        if isinstance(limit, list):
            terms = zip(limit, ("", "/m", "/rad", "/s"), strict=True)
            text = " + ".join(f"{term:.3g} {unit}{per}" for term, per in terms)
        else:
            per = "/s" if name.startswith("odometry.") else "/m" * (leaf == "limit_per_range")
            text = f"{limit:.3g} {unit}{per}"
        is_default = config.get(name, config[named.general_name(name)]) is None
        parts.append(f"{name} {text}" + " (default)" * is_default)
    return "the bounds rest on " + ", ".join(parts)


def _by_sensor(config: Config) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each key that `Run.outages` can have, with the limits that count if it does."""
    odometry = config.odometry
    yield "odometry", _limits(config, "odometry", "", "xy", "theta")
    if odometry.limit_drift_xy and odometry.limit_drift_theta:
        drift = {"xy": odometry.limit_drift_xy, "theta": odometry.limit_drift_theta}
        yield "odometry", {f"odometry.limit_drift_{part}": list(drift[part]) for part in drift}

    sources = config.pose_sensors
    for name, own in sources.items():
        # A measurement need not name the only sensor that there is.
        sensor = name * (len(sources) > 1)
        yield heard_from("position fix", sensor), _limits(own, "pose", name, "xy")
        yield heard_from("heading", sensor), _limits(own, "pose", name, "theta")
    if config.pose.sensors:
        yield heard_from("heading", IMU), _limits(config, "pose", "", "theta")

    sensors = config.landmark_sensors
    for name, own in sensors.items():
        parts = MODELS[own.landmarks.model].noise
        growth = ("lateral" if part == "bearing" else "per_range" for part in parts)
        limits = _limits(own, "landmarks", name, *parts, *growth)
        if own.landmarks.association == "nearest" and own.landmarks.min_spacing:
            limits["landmarks.min_spacing"] = own.landmarks.min_spacing
        yield heard_from("sighting", name * (len(sensors) > 1)), limits


def _limits(own: Config, group: str, sensor: str, *parts: str) -> dict[str, float]:
    """Without a growth with range that is zero."""
    limits = {part: own.limit(f"{group}.limit_{part}") for part in parts}
    return {
        named.parameter(group, sensor, f"limit_{part}"): limit
        for part, limit in limits.items()
        if limit
    }
