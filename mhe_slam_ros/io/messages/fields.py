"""Find values in a message of any type."""

from __future__ import annotations

import array
import re
from functools import lru_cache
from typing import Any

import numpy as np

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.limits import MAX_STAMP

MISSING: Any = object()

# A clock that starts at zero gives a true stamp of zero, to a message that arrives this early.
_CLOCK_JUST_STARTED = 1.0


def is_list(value: Any) -> bool:
    return isinstance(value, (list, tuple, array.array, np.ndarray))


def find(message: Any, path: str) -> Any:
    """The value at a path such as `results[0].pose`, or MISSING.

    A list on the way, as in `poses[].position`, gives a list of the values in its items.
    """
    return _follow(message, _steps(path))


@lru_cache(maxsize=256)
def _steps(path: str) -> tuple[str, ...]:
    return tuple(re.findall(r"[^.\[\]\s]+", path))


def _follow(value: Any, steps: tuple[str, ...]) -> Any:
    for done, step in enumerate(steps):
        if not is_list(value):
            # Fields only: a path from a parameter file has no business in Python's internals.
            value = MISSING if step.startswith("_") else getattr(value, step, MISSING)
        elif step.isdecimal():
            value = value[int(step)] if int(step) < len(value) else MISSING
        else:
            values = [_follow(item, steps[done:]) for item in value]
            return MISSING if any(item is MISSING for item in values) else values
    return value


def describe(message: Any) -> str:
    """A message's type and fields, for an error that tells the user what there is to choose."""
    kind = getattr(message, "__msgtype__", type(message).__name__)
    slots = getattr(message, "__slots__", None) or getattr(message, "__dict__", ())
    names = [name.lstrip("_") for name in slots if not name.startswith("__")]
    fields = [name for name in names if name.islower() and name != "check_fields"]
    return f"{kind} (fields: {', '.join(fields[:20]) or 'none'})"


def seconds(header: Any) -> float:
    return float(header.stamp.sec) + float(header.stamp.nanosec) / 1e9


def checked_stamp(stamp: float, received: float | None) -> float:
    if stamp == 0 and (received is None or received > _CLOCK_JUST_STARTED):
        raise InputError("the stamp is zero: its publisher must fill in header.stamp")
    if not 0 <= stamp <= MAX_STAMP:
        raise InputError(f"the stamp {quote(stamp)} is not a time")
    return stamp
