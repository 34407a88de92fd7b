"""The parameters of named sensors, such as `landmarks.front.topic`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from mhe_slam_ros.core.config import schema
from mhe_slam_ros.core.config.sensors import LandmarkParameters, PoseParameters
from mhe_slam_ros.core.errors import InputError, quote

_Sensor = TypeVar("_Sensor")
_SPECS = {
    "landmarks": dict(schema.specs(LandmarkParameters)),
    "pose": dict(schema.specs(PoseParameters)),
}
# These describe the map or the estimator, and no one sensor.
COMMON = ("sensors", "horizon", "lag", "outliers", "min_spacing", "datum", "patience")


def general_name(name: str) -> str:
    """`landmarks.topic` for `landmarks.front.topic`. Any other name stays as it is."""
    group, _, rest = name.partition(".")
    sensor, _, leaf = rest.partition(".")
    is_own = group in _SPECS and leaf in _SPECS[group] and not _is_taken(group, sensor)
    return f"{group}.{leaf}" if is_own else name


def parameter(group: str, sensor: str, leaf: str) -> str:
    """What a user sets to change that sensor alone."""
    return ".".join(filter(None, (group, sensor, leaf)))


def split_off(flat: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The general parameters, and those of named sensors, converted."""
    general, own = dict(flat), {}
    for group, specs in _SPECS.items():
        listing = f"{group}.sensors"
        sensors = schema.converted(listing, flat.get(listing), specs["sensors"]) or ()
        for sensor in sensors:
            if _is_taken(group, sensor):
                raise InputError(f"'{listing}' cannot have '{sensor}': a parameter has that name")
        for name in [name for name in flat if name.startswith(f"{group}.")]:
            sensor, _, leaf = name.removeprefix(f"{group}.").partition(".")
            if sensor in sensors:
                value = general.pop(name)
                if leaf or value is not None:
                    own[name] = schema.converted(name, value, _spec(group, sensor, leaf))
            elif general_name(name) != name:
                raise InputError(f"parameter {quote(name)}: {_unknown(group, sensor, sensors)}")
    return general, own


def pick(sensors: Mapping[str, _Sensor], name: str | None, group: str) -> _Sensor:
    """The sensor of a measurement. One that names none belongs to the only sensor."""
    if not name and len(sensors) == 1:
        return next(iter(sensors.values()))
    if isinstance(name, str) and name in sensors:
        return sensors[name]
    if not name:
        raise InputError(f"no sensor is named, and '{group}.sensors' has {', '.join(sensors)}")
    raise InputError(_unknown(group, name, tuple(filter(None, sensors))))


def _spec(group: str, sensor: str, leaf: str) -> schema.Spec:
    name = parameter(group, sensor, leaf)
    if leaf in COMMON:
        raise InputError(f"parameter {quote(name)} is one for all sensors; set '{group}.{leaf}'")
    if leaf not in _SPECS[group]:
        known = [parameter(group, sensor, each) for each in _SPECS[group]]
        raise InputError(f"unknown parameter {quote(name)}{schema.suggestion(name, known)}")
    return _SPECS[group][leaf]


def _is_taken(group: str, sensor: str) -> bool:
    return any(name.partition(".")[0] == sensor for name in _SPECS[group])


def _unknown(group: str, name: object, sensors: tuple[str, ...]) -> str:
    listed = f"has {', '.join(sensors)}" if sensors else "is not set"
    return f"there is no sensor {quote(name)}; '{group}.sensors' {listed}"
