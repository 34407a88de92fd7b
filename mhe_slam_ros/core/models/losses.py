"""Robust losses, as the weight that they give an error whose square, in sigmas, is `squared`."""

from collections.abc import Callable

from mhe_slam_ros.core.config.constants import CONSTANTS
from mhe_slam_ros.core.geometry import Value


def cauchy_weight(squared: Value, scale: Value = CONSTANTS.robust_sigmas) -> Value:
    """A half at `scale` sigmas; beyond, a pull that fades."""
    return 1 / (1 + squared / scale**2)


def huber_weight(squared: Value, maximum: Callable[[Value, Value], Value]) -> Value:
    """A pull that stops growing, but never fades. `maximum` is numpy's or CasADi's `fmax`."""
    return CONSTANTS.robust_sigmas / maximum(squared, CONSTANTS.robust_sigmas**2) ** 0.5
