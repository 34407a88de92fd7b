"""When each sensor of a recording was silent."""

from __future__ import annotations

from mhe_slam_ros.core.config import Config, named
from mhe_slam_ros.core.measurements import Fix, Heading, Measurement, Observations
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.report.run import IMU, Span, heard_from


class Outages:
    """Finds the gaps longer than `sensor_timeout`, in measurements that come in order."""

    def __init__(self, config: Config) -> None:
        self._config, self._timeout = config, config.sensor_timeout
        self._corrected = Delays(config).corrected
        self._start: float | None = None
        self._newest: dict[str, float] = {}
        self._gaps: dict[str, list[Span]] = {}

    def hear(self, measurement: Measurement) -> None:
        stamp = float(self._corrected(measurement))
        if self._start is None:
            self._start = stamp
        for sensor in self._sensors_of(measurement):
            gaps, newest = self._gaps.setdefault(sensor, []), self._newest.get(sensor, self._start)
            if stamp - newest > self._timeout:
                gaps.append((newest, stamp))
            self._newest[sensor] = stamp

    def by_sensor(self) -> dict[str, list[Span]]:
        """For each sensor that was heard at all, its gaps up to the end of the odometry."""
        end = self._newest.get("odometry", 0.0)
        return {
            sensor: self._gaps[sensor] + [(newest, end)] * (end - newest > self._timeout)
            for sensor, newest in self._newest.items()
        }

    def _sensors_of(self, measurement: Measurement) -> list[str]:
        """What it gives, whoever gives it; and as given by its sensor, if that has a name."""
        config, name = self._config, None
        if isinstance(measurement, Observations):
            kinds, name = ["sighting"] * bool(len(measurement.ids)), measurement.sensor
        elif isinstance(measurement, Heading):
            kinds = ["heading"] * (config.pose.fuse != "none")
            name = IMU if config.pose.sensors else None
        elif isinstance(measurement, Fix):
            name = measurement.sensor
            fuse = named.pick(config.pose_sensors, name, "pose").pose.fuse
            position = measurement.x is not None and fuse in ("full", "position")
            heading = measurement.theta is not None and fuse in ("full", "heading")
            kinds = ["position fix"] * position + ["heading"] * heading
        else:
            kinds = ["odometry"]
        return kinds + [heard_from(kind, name) for kind in kinds] if name else kinds
