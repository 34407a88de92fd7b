"""Landmark SLAM for planar robots that says how wrong it can be.

The names in `__all__` are the public Python API. Every module below this one is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mhe_slam_ros.core.config import Config
    from mhe_slam_ros.core.errors import InputError
    from mhe_slam_ros.core.estimate import Estimate, Landmarks, SavedMap
    from mhe_slam_ros.core.estimator import Estimator
    from mhe_slam_ros.core.measurements import Anchor
    from mhe_slam_ros.io.maps.api import load_map, save_map

__version__ = "0.1.0"
__all__ = [
    "Anchor",
    "Config",
    "Estimate",
    "Estimator",
    "InputError",
    "Landmarks",
    "SavedMap",
    "load_map",
    "save_map",
]

# Imported on first use, so that `mhe-slam --help` does not wait for numpy and CasADi.
_MODULE_OF = {
    "Anchor": "core.measurements",
    "Config": "core.config",
    "Estimate": "core.estimate",
    "Estimator": "core.estimator",
    "InputError": "core.errors",
    "Landmarks": "core.estimate",
    "SavedMap": "core.estimate",
    "load_map": "io.maps.api",
    "save_map": "io.maps.api",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
