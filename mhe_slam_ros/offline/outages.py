"""When each sensor of a recording was silent."""

from __future__ import annotations

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.measurements import Fix, Heading, Measurement, Observations
from mhe_slam_ros.io.delays import Delays
from mhe_slam_ros.report.run import Span


class Outages:
    """Finds the gaps longer than `sensor_timeout`, in measurements that come in order."""

    def __init__(self, config: Config) -> None:
        self._timeout, self._fuse = config.sensor_timeout, config.pose.fuse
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
        if isinstance(measurement, Observations):
            return ["sighting"] * bool(len(measurement.ids))
        if isinstance(measurement, Heading):
            return ["heading"] * (self._fuse != "none")
        if isinstance(measurement, Fix):
            position = measurement.x is not None and self._fuse in ("full", "position")
            heading = measurement.theta is not None and self._fuse in ("full", "heading")
            return ["position fix"] * position + ["heading"] * heading
        return ["odometry"]
