"""How a parameter is declared, converted from what users type, and checked."""

from __future__ import annotations

import dataclasses
import difflib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.limits import MAX_CONFIG_DEPTH, MAX_MAGNITUDE, MAX_SENSORS

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,63}")


@dataclass(frozen=True)
class Spec:
    """What one parameter accepts. `convert` raises ValueError with what it wanted."""

    default: Any
    help: str
    convert: Callable[[Any], Any]


def _declare(default: Any, help: str, convert: Callable[[Any], Any]) -> Any:
    return dataclasses.field(default=default, metadata={"spec": Spec(default, help, convert)})


def _to_float(value: Any) -> float:
    # Text too, because YAML 1.1 reads `1e-3` as text.
    if isinstance(value, bool) or not isinstance(value, (Real, str)):
        return math.nan
    try:
        return float(value)
    except (ValueError, OverflowError):
        return math.nan


def number(default: float | None, help: str, low: float = 1e-9, high: float = 1e6) -> Any:
    def convert(value: Any) -> float:
        if not low <= _to_float(value) <= high:
            raise ValueError(f"a number from {low:g} to {high:g}")
        return _to_float(value)

    return _declare(default, help, convert)


def integer(default: int, help: str, low: int, high: int) -> Any:
    def convert(value: Any) -> int:
        real = _to_float(value)
        if not (low <= real <= high and real.is_integer()):
            raise ValueError(f"a whole number from {low} to {high}")
        return int(real)

    return _declare(default, help, convert)


def flag(default: bool, help: str) -> Any:
    def convert(value: Any) -> bool:
        word = str(value).strip().lower() if isinstance(value, (bool, str)) else ""
        if word not in ("true", "false"):
            raise ValueError("true or false")
        return word == "true"

    return _declare(default, help, convert)


def text(default: str | None, help: str) -> Any:
    def convert(value: Any) -> str:
        if not isinstance(value, str) or not value or "\0" in value:
            raise ValueError("a text")
        return value

    return _declare(default, help, convert)


def choice(
    options: tuple[str, ...], help: str, registered: Callable[[], Iterable[str]] = tuple
) -> Any:
    """One of `options`, the first by default, or of those that are `registered` by then."""

    def convert(value: Any) -> str:
        allowed = dict.fromkeys([*options, *registered()])
        if not isinstance(value, str) or value.strip().lower() not in allowed:
            raise ValueError("one of " + ", ".join(allowed))
        return value.strip().lower()

    return _declare(options[0], help, convert)


def vector(parts: tuple[str, ...], help: str, signed: bool = True) -> Any:
    """A list with one number for each name in `parts`; unset by default."""

    def convert(value: Any) -> tuple[float, ...]:
        sized = hasattr(value, "__len__") and not isinstance(value, (str, bytes, Mapping, set))
        numbers = tuple(map(_to_float, value)) if sized and len(value) == len(parts) else ()
        if not numbers or not all(abs(part) <= MAX_MAGNITUDE for part in numbers):
            raise ValueError(f"a list of {len(parts)} finite numbers, [{', '.join(parts)}]")
        if not signed and min(numbers) < 0:
            raise ValueError(f"a list of numbers from 0 up, [{', '.join(parts)}]")
        return numbers

    return _declare(None, help, convert)


def names(help: str) -> Any:
    """A list of distinct names, each fit to be part of a parameter's; unset by default."""

    def convert(value: Any) -> tuple[str, ...]:
        listed = value.replace(",", " ").split() if isinstance(value, str) else value
        if not isinstance(listed, (list, tuple)) or not 0 < len(listed) <= MAX_SENSORS:
            raise ValueError(f"a list of 1 to {MAX_SENSORS} names")
        if not all(isinstance(name, str) and _NAME.fullmatch(name) for name in listed):
            raise ValueError("a list of names made of letters, digits and _")
        if twice := [name for name in listed if listed.count(name) > 1]:
            raise ValueError(f"a list with each name once ('{twice[0]}' is there twice)")
        return tuple(listed)

    return _declare(None, help, convert)


def section(kind: type) -> Any:
    return dataclasses.field(default_factory=kind, metadata={"section": kind})


def specs(kind: type, prefix: str = "") -> Iterator[tuple[str, Spec]]:
    """Every parameter under `kind`, by its dotted name."""
    for field in dataclasses.fields(kind):
        if "section" in field.metadata:
            yield from specs(field.metadata["section"], f"{prefix}{field.name}.")
        elif "spec" in field.metadata:
            yield prefix + field.name, field.metadata["spec"]


def flatten(values: Mapping[Any, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    """Nested or dotted names, as dotted names."""
    if depth > MAX_CONFIG_DEPTH:
        raise InputError(f"parameters are nested more than {MAX_CONFIG_DEPTH} levels deep")
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}.", depth + 1))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def build(kind: type, flat: Mapping[str, Any]) -> Any:
    """An instance of `kind` from dotted names. An unknown name is an error."""
    known = [name for name, _ in specs(kind)]
    for name, value in flat.items():
        empty_section = value is None and any(other.startswith(name + ".") for other in known)
        if name not in known and not empty_section:
            raise InputError(f"unknown parameter {quote(name)}{suggestion(name, known)}")
    return _assemble(kind, flat, "")


def suggestion(name: str, known: list[str]) -> str:
    related = [other for other in known if name in other.split(".")]
    nearest = related or difflib.get_close_matches(name[:100], known, n=1, cutoff=0.4)
    return f"; did you mean '{nearest[0]}'?" if nearest else ""


def _assemble(kind: type, flat: Mapping[str, Any], prefix: str) -> Any:
    values = {}
    for field in dataclasses.fields(kind):
        name = prefix + field.name
        if "section" in field.metadata:
            values[field.name] = _assemble(field.metadata["section"], flat, name + ".")
        elif name in flat and "spec" in field.metadata:
            values[field.name] = flat[name]
    return kind(**values)


def convert_in_place(group: Any, prefix: str = "") -> None:
    """Give every value under a frozen `group` its declared type, or refuse it."""
    for field in dataclasses.fields(group):
        name, value = prefix + field.name, getattr(group, field.name)
        if "section" in field.metadata:
            if not isinstance(value, field.metadata["section"]):
                raise InputError(f"'{name}' is a group of parameters; use Config.from_dict")
            convert_in_place(value, name + ".")
        elif "spec" in field.metadata:
            object.__setattr__(group, field.name, converted(name, value, field.metadata["spec"]))


def converted(name: str, value: Any, spec: Spec) -> Any:
    unset = value is None or (isinstance(value, (str, list, tuple)) and len(value) == 0)
    try:
        return None if unset and spec.default is None else spec.convert(value)
    except ValueError as wanted:
        raise InputError(f"parameter '{name}' must be {wanted}, not {quote(value)}") from None
