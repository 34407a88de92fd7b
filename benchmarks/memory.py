"""Two measures of memory: what the process grew by, and what one object holds."""

from __future__ import annotations

import gc
import math
import sys
from pathlib import Path
from types import BuiltinFunctionType, FunctionType, ModuleType

import numpy as np

_STATUS = Path("/proc/self/status")


class PeakMemory:
    """How far the resident memory has risen since this was made. NaN but on Linux."""

    def __init__(self) -> None:
        self._start = math.nan
        if _STATUS.exists():
            Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
            self._start = _megabytes("VmRSS")

    def megabytes(self) -> float:
        return _megabytes("VmHWM") - self._start if _STATUS.exists() else math.nan


def _megabytes(name: str) -> float:
    fields = dict(line.split(":", 1) for line in _STATUS.read_text().splitlines())
    return int(fields[name].split()[0]) * 1024 / 1e6


def bytes_held(root: object) -> int:
    """Of every Python object and array that `root` reaches, spare capacity included; not code."""
    total, seen, waiting = 0, set(), [root]
    while waiting:
        item = waiting.pop()
        is_code = isinstance(item, (type, ModuleType, FunctionType, BuiltinFunctionType))
        if is_code or id(item) in seen:
            continue
        seen.add(id(item))
        total += sys.getsizeof(item)
        waiting.extend(gc.get_referents(item))
        if isinstance(item, np.ndarray) and item.base is not None:
            waiting.append(item.base)
    return total
