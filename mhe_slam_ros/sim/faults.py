"""The kinds of fault, and the text that asks for one: `fix_offset 15 0 start=45 seconds=10`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from mhe_slam_ros.core.config import schema
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.limits import MAX_LANDMARKS, MAX_MAGNITUDE
from mhe_slam_ros.sim.clock import tick_at

_STRETCH = "start seconds"

# Each kind's sizes, and the keywords that it takes.
KINDS = {
    "odometry_bursts": ("count", _STRETCH),
    "odometry_scale": ("xy_factor theta_factor", _STRETCH),
    "wheel_slip": ("speed", _STRETCH),
    "parked": ("", _STRETCH),
    "carried": ("dx dy dtheta", "start"),
    "outage": ("", _STRETCH),
    "fix_offset": ("dx dy", _STRETCH),
    "heading_offset": ("angle", _STRETCH),
    "fix_delay": ("delay", _STRETCH),
    "sighting_delay": ("delay", _STRETCH),
    "range_scale": ("factor", _STRETCH + " id"),
    "range_offset": ("metres", _STRETCH + " id"),
    "range_spikes": ("share metres", _STRETCH + " id"),
    "mirrored": ("", _STRETCH),
    "turned_mount": ("angle", _STRETCH),
    "moved": ("id dx dy", _STRETCH),
    "swapped": ("id other_id", _STRETCH),
    "clutter": ("share", _STRETCH),
    "movers": ("count speed", _STRETCH),
}

_ANY = schema.number(None, "", -MAX_MAGNITUDE, MAX_MAGNITUDE)
_FACTOR = schema.number(None, "", 0.01, 100.0)
_ID = schema.integer(0, "", 0, MAX_LANDMARKS)
_ALLOWED = {
    "count": schema.integer(1, "", 1, 100),
    "delay": schema.number(None, "", -60.0, 60.0),
    "factor": _FACTOR,
    "xy_factor": _FACTOR,
    "theta_factor": _FACTOR,
    "id": _ID,
    "other_id": _ID,
    "share": schema.number(None, "", 0.0, 0.99),
    "start": schema.number(None, "", 0.0),
    "seconds": schema.number(None, ""),
}


class Fault(NamedTuple):
    kind: str
    sizes: tuple[float, ...] = ()
    start: float = 0.0
    seconds: float | None = None  # None is to the end
    id: int | None = None  # None is every landmark

    def is_on(self, tick: int) -> bool:
        end = math.inf if self.seconds is None else tick_at(self.start + self.seconds)
        return tick_at(self.start) <= tick < end

    @property
    def named_ids(self) -> list[float]:
        sizes = zip(KINDS[self.kind][0].split(), self.sizes, strict=True)
        named = [size for name, size in sizes if _ALLOWED.get(name) is _ID]
        return named if self.id is None else [*named, self.id]


class Faults:
    def __init__(self, faults: Iterable[Fault]) -> None:
        self._faults = list(faults)

    def __iter__(self) -> Iterator[Fault]:
        return iter(self._faults)

    def of(self, kind: str) -> list[Fault]:
        return [fault for fault in self._faults if fault.kind == kind]

    def on(self, kind: str, tick: int) -> list[Fault]:
        return [fault for fault in self.of(kind) if fault.is_on(tick)]

    def total(self, kind: str, tick: int) -> float:
        """Of a kind with one size."""
        return sum(fault.sizes[0] for fault in self.on(kind, tick))


def usage(kind: str) -> str:
    return f"{kind} {KINDS[kind][0].upper()}".strip()


def parse_fault(text: str) -> Fault:
    kind, *words = text.split() or [""]
    if kind not in KINDS:
        raise InputError(f"unknown fault {quote(kind)}; there are {', '.join(KINDS)}")
    names, keywords = (part.split() for part in KINDS[kind])
    sizes = [word for word in words if "=" not in word]
    given = dict(word.split("=", 1) for word in words if "=" in word)
    if not (len(sizes) == len(names) == len(words) - len(given) and given.keys() <= {*keywords}):
        optional = " ".join(f"[{keyword}=N]" for keyword in keywords)
        raise InputError(f"fault {quote(text)} must have the form: {usage(kind)} {optional}")

    def number(name: str, word: str) -> float:
        try:
            return _ALLOWED.get(name, _ANY).metadata["spec"].convert(word)
        except ValueError as wanted:
            raise InputError(f"fault {quote(text)}: {name} must be {wanted}") from None

    fault = Fault(kind, tuple(map(number, names, sizes)))
    return fault._replace(**{name: number(name, word) for name, word in given.items()})  # type: ignore[arg-type]
