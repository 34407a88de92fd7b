"""The estimator node: its parameters, and when its pipeline exists and runs."""

from __future__ import annotations

from typing import Any

from mhe_slam_ros.core.config import Config
from mhe_slam_ros.core.config.node import SETTABLE
from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.io.config import config_file
from mhe_slam_ros.io.transforms import frame_name
from mhe_slam_ros.ros.pipeline import Pipeline
from mhe_slam_ros.ros.runtime.lifecycle import Endpoints, ManageableNode
from mhe_slam_ros.ros.runtime.parameters import declare_parameters, on_change, take_parameters
from mhe_slam_ros.ros.runtime.process import LONGEST_WAIT

_WAIT_FOR_TF = 0.03  # s; tf does not wake the executor


class SlamNode:
    def __init__(self) -> None:
        self.node = node = ManageableNode("mhe_slam")
        values, warnings = take_parameters(node, Config)
        self._config = config = Config.from_dict(config_file.tidy(values))
        _check_frames(config)
        declare_parameters(node, config, SETTABLE)
        on_change(node, SETTABLE, self._change)
        self._pipeline: Pipeline | None = None
        if config.managed:
            node.manage(self)
        else:
            self.configure()
        for warning in warnings:
            node.get_logger().warning(warning)

    @property
    def longest_wait(self) -> float:
        return _WAIT_FOR_TF if self._pipeline and self._pipeline.waits_for_tf else LONGEST_WAIT

    def work(self) -> bool:
        if self._pipeline:
            self._pipeline.work()
        self.node.keep_bond()
        return True

    def close(self) -> None:
        self.node.break_bond()
        if self._pipeline:
            self._pipeline.close()
        self.node.destroy_node()

    def configure(self) -> None:
        self._endpoints = Endpoints(self.node)
        try:
            self._pipeline = Pipeline(self.node, self._config, is_active=not self._config.managed)
        except InputError:
            self._endpoints.destroy_newer()
            raise

    def set_active(self, is_active: bool) -> None:
        if self._pipeline:
            self._pipeline.set_active(is_active)

    def clean_up(self) -> None:
        pipeline, self._pipeline = self._pipeline, None
        if pipeline:
            pipeline.close()
            self._endpoints.destroy_newer()

    def _change(self, values: dict[str, Any]) -> None:
        self._config = self._config.updated(config_file.tidy(values))
        if self._pipeline:
            self._pipeline.reconfigure(self._config)


def _check_frames(config: Config) -> None:
    frames = (config.map_frame, config.odom_frame, config.base_link_frame)
    if len(set(map(frame_name, frames))) < len(frames):
        raise InputError(
            f"parameters 'map_frame', 'odom_frame' and 'base_link_frame' must differ, not {frames}"
        )
