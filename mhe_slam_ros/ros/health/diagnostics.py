"""Findings and figures, on /diagnostics and in the log."""

from __future__ import annotations

import math
import statistics
import time
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.node import Node

from mhe_slam_ros.ros.conversions import to_values
from mhe_slam_ros.ros.health.findings import ERROR, OK, Finding
from mhe_slam_ros.ros.inputs.sensors import Inputs
from mhe_slam_ros.ros.inputs.topics import InputTopic
from mhe_slam_ros.ros.live import LiveEstimator

_SETTLING = 3.0  # s after the start in which the graph is still being discovered
_LOG_PERIOD = 30.0
_LEVELS = (DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR)


class Diagnostics:
    def __init__(self, node: Node, live: LiveEstimator, inputs: Inputs) -> None:
        self._node, self._live, self._inputs = node, live, inputs
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._started = time.monotonic()
        self._logged_at: dict[str, float] = {}
        self._said: dict[str, None] = {}

    def report(self, findings: Mapping[str, list[Finding]]) -> None:
        """`findings` has a list for each of inputs, pose, map and ticks, and each named sensor."""
        if time.monotonic() - self._started > _SETTLING:
            self._log(finding for part in findings.values() for finding in part)
        if not self._publisher.get_subscription_count():
            return
        figures = {
            "inputs": self._input_figures(),
            "pose": self._pose_figures(),
            "map": self._map_figures(),
            "ticks": self._tick_figures(),
        }
        for label, topic in self._inputs.topics.items():
            if topic.source.name:
                figures[label] = _topic_figures(topic) | {"dropped_messages": topic.refused}
        array = DiagnosticArray(
            status=[self._status(part, findings[part], figures[part]) for part in figures]
        )
        array.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(array)

    def say_once(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self._said:
                self._said[warning] = None
                self._node.get_logger().warning(warning)

    def _log(self, findings: Iterable[Finding]) -> None:
        now, logger = time.monotonic(), self._node.get_logger()
        for level, key, text in findings:
            # With no pose, a finding about the inputs says why.
            is_news = level > OK and key != "no pose"
            if not is_news or now - self._logged_at.get(key, -math.inf) < _LOG_PERIOD:
                continue
            self._logged_at[key] = now
            if level == ERROR:
                logger.error(text)
            else:
                logger.warning(text)

    def _status(
        self, part: str, findings: list[Finding], figures: Mapping[str, Any]
    ) -> DiagnosticStatus:
        worst_first = sorted(findings, key=lambda finding: -finding.level)
        name = self._node.get_fully_qualified_name().lstrip("/")
        return DiagnosticStatus(
            level=_LEVELS[worst_first[0].level if findings else OK],
            name=f"{name}: {part}",
            hardware_id=name,
            message=" | ".join(finding.text for finding in worst_first) or "OK",
            values=to_values(figures),
        )

    def _input_figures(self) -> dict[str, Any]:
        inputs = self._inputs
        figures: dict[str, Any] = {}
        for label, topic in inputs.topics.items():
            figures |= {f"{label}_{name}": value for name, value in _topic_figures(topic).items()}
        warnings = {f"warning_{number}": text for number, text in enumerate(self._said, 1)}
        return figures | inputs.counts | inputs.reader.counts | self._live.counts() | warnings

    def _pose_figures(self) -> dict[str, Any]:
        estimate, datum = self._live.estimate, self._inputs.reader.datum
        figures: dict[str, Any] = {"datum": list(datum)} if datum else {}
        if estimate is not None:
            names = ("status", "bound_xy", "bound_theta", "theory_bound")
            figures |= {name: getattr(estimate, name) for name in names}
        return figures

    def _map_figures(self) -> dict[str, Any]:
        landmarks, estimate = self._live.landmarks(), self._live.estimate
        figures: dict[str, Any] = {
            status: int((landmarks.status == status).sum())
            for status in ("mapped", "waiting", "conflict", "anchor")
        }
        if figures["mapped"]:
            mapped = landmarks.status == "mapped"
            bounds = {"bound": landmarks.bounds, "theory_bound": landmarks.theory_bounds}
            for name, values in bounds.items():
                figures[f"{name}_median"] = float(np.median(values[mapped]))
                figures[f"{name}_max"] = float(values[mapped].max())
        if estimate is not None:
            figures |= {"in_view": len(estimate.in_view), "passed_gate": estimate.informative}
        return figures

    def _tick_figures(self) -> dict[str, Any]:
        seconds = self._live.tick_seconds or [0.0]
        return {
            "ticks": self._live.ticks,
            "tick_ms_mean": 1e3 * statistics.fmean(seconds),
            "tick_ms_max": 1e3 * max(seconds),
        }


def _topic_figures(topic: InputTopic) -> dict[str, Any]:
    return {"topic": topic.name, "rate": topic.rate(), "messages": topic.received}
