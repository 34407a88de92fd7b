"""The one source of parameter names, defaults and help."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

from mhe_slam_ros.core.config import named, schema, sensors
from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.config.coupled import JointParameters
from mhe_slam_ros.core.config.inputs import HeadingInput
from mhe_slam_ros.core.config.node import NodeParameters
from mhe_slam_ros.core.config.paper import Paper
from mhe_slam_ros.core.config.schema import choice, flag, integer, number, section, text, vector
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.limits import MAX_HORIZON


@dataclass(frozen=True, kw_only=True)
class Config(NodeParameters):
    """Every parameter: typed, frozen and checked. Build one with `from_dict`."""

    scheme: str = choice(
        ("auto", "decoupled", "coupled"),
        "Which landmarks are solved with the pose: those that it needs, none, or all.",
    )
    tuning: str = choice(("accurate", "paper"), "Inverse-variance weights, or the paper's.")
    solver: str = choice(
        ("gauss_newton", "ipopt"), "`ipopt` solves the paper's NLPs as written (`tuning: paper`)."
    )
    frequency: float = number(10.0, "Ticks per second.", 0.01, 1000.0)
    horizon: int = integer(20, "Ticks in the pose window.", 1, MAX_HORIZON)
    workers: int = integer(0, "Threads for the landmark solves; 0 is one per core.", 0, 256)
    compile: bool = flag(True, "Whether to compile the generated C, where there is a compiler.")
    initial_pose: tuple[float, ...] | None = vector(
        sensors.POSE_PARTS, "A guess. With no absolute sensor it fixes the map frame."
    )
    anchors_file: str | None = text(None, "Known landmarks: CSV `id,x,y[,bound]`, or a saved map.")
    map_file: str | None = text(None, "Loaded at start if it exists; saved as the run goes on.")
    sensor_timeout: float = number(1.0, "Seconds of silence after which a sensor is quiet.")
    workspace: tuple[float, ...] | None = vector(
        ("x_min", "x_max", "y_min", "y_max"), "A box that holds the pose and every landmark."
    )
    noise_constraints: bool = flag(
        False, "Whether the noise limits are hard constraints (`tuning: paper`)."
    )
    odometry: sensors.OdometryParameters = section(sensors.OdometryParameters)
    pose: sensors.PoseParameters = section(sensors.PoseParameters)
    heading: HeadingInput = section(HeadingInput)
    landmarks: sensors.LandmarkParameters = section(sensors.LandmarkParameters)
    paper: Paper = section(Paper)
    coupled: JointParameters = section(JointParameters)
    _of_sensors: tuple[tuple[str, Any], ...] = ()  # what named sensors set for themselves

    def __post_init__(self) -> None:
        schema.convert_in_place(self)
        if not self.landmarks.sensors:
            self.landmarks.check()
        if (self.odometry.limit_drift_xy is None) != (self.odometry.limit_drift_theta is None):
            raise InputError(
                "parameters 'odometry.limit_drift_xy' and 'odometry.limit_drift_theta' go "
                "together; set both or neither"
            )
        box = self.workspace
        if box and not (box[0] < box[1] and box[2] < box[3]):
            raise InputError(
                f"parameter 'workspace' is empty: {list(box)} is not [x_min, x_max, y_min, y_max]"
            )
        if self.tuning != "paper" and self.solver == "ipopt":
            raise InputError("parameter 'solver' can be ipopt only with 'tuning: paper'")
        if self.tuning != "paper" and self.noise_constraints:
            raise InputError("parameter 'noise_constraints' needs 'tuning: paper'")

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> Config:
        """From nested or dotted names. Raises `InputError` for a wrong name or value."""
        general, own = named.split_off(schema.flatten(values))
        config: Config = schema.build(cls, general)
        if own:
            config = replace(config, _of_sensors=tuple(sorted(own.items())))
        _ = config.landmark_sensors, config.pose_sensors  # refuses a wrong one now
        return config

    def to_dict(self) -> dict[str, Any]:
        """Every parameter by its dotted name; None where it is unset.

        Of a named sensor, only those that it sets for itself.
        """
        general = {name: self._value(name) for name, _ in schema.specs(type(self))}
        return general | dict(self._of_sensors)

    def updated(self, values: Mapping[str, Any]) -> Config:
        """A copy with `values` changed."""
        return self.from_dict(self.to_dict() | schema.flatten(values))

    @cached_property
    def landmark_sensors(self) -> dict[str, Config]:
        """For each, the config of a robot that has no other. With no names there is one, ""."""
        return self._by_sensor("landmarks", self.landmarks.sensors)

    @cached_property
    def pose_sensors(self) -> dict[str, Config]:
        """The same for the sources of fixes."""
        return self._by_sensor("pose", self.pose.sensors)

    @cached_property
    def _fuse(self) -> str:
        """`pose.fuse` of all sources together, a heading sensor among them."""
        parts = {each.pose.fuse for each in self.pose_sensors.values()} - {"none"}
        if not parts and self.pose.fuse != "none":
            return "heading"
        return "full" if len(parts) > 1 else min(parts, default="none")

    @property
    def fuses_positions(self) -> bool:
        return self._fuse in ("full", "position")

    @property
    def fuses_nothing(self) -> bool:
        return self._fuse == "none"

    @property
    def is_auto(self) -> bool:
        """With `tuning: paper`, `scheme: auto` is the decoupled scheme."""
        return self.scheme == "auto" and self.tuning == "accurate"

    @property
    def uses_map(self) -> bool:
        """Whether the pose may depend on the map that is being built."""
        return self.tuning == "accurate" and self.scheme != "decoupled"

    def limit(self, name: str) -> float:
        """The limit in force, such as `pose.limit_xy`: as set, or else 5 sigma (of one tick)."""
        stated: float | None = self._value(name)
        if stated is not None:
            return stated
        per_second = math.sqrt(self.frequency) if name.startswith("odometry.") else 1.0
        return (
            CONSTANTS.gate_sigmas
            * float(self._value(name.replace("limit_", "sigma_")))
            * per_second
        )

    def _by_sensor(self, group: str, names: tuple[str, ...] | None) -> dict[str, Config]:
        if not names:
            return {"": self}
        general = {name: self._value(name) for name, _ in schema.specs(type(self))}
        general[f"{group}.sensors"] = None
        kept = tuple(each for each in self._of_sensors if not each[0].startswith(f"{group}."))
        configs = {}
        for sensor in names:
            own = {
                named.general_name(name): value
                for name, value in self._of_sensors
                if name.startswith(f"{group}.{sensor}.")
            }
            try:
                configs[sensor] = replace(schema.build(type(self), general | own), _of_sensors=kept)
            except InputError as error:
                raise InputError(f"sensor '{sensor}': {error}") from None
        return configs

    def _value(self, name: str) -> Any:
        return reduce(getattr, name.split("."), self)
