"""YAML within stated limits, as plain dicts, lists and texts.

Values stay text, and each parameter converts its own: YAML 1.1 would read `010` as 8, `no` as
false, and `1e-3` as text anyway. No tag is ever acted on.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.limits import MAX_CONFIG_BYTES, MAX_CONFIG_DEPTH
from mhe_slam_ros.io.text import from_code_page, open_text

MAX_CONFIG_VALUES = 50_000  # with every alias written out
_MAX_KEY_LENGTH = 256
_NULLS = ("", "~", "null", "Null", "NULL")
_PLAIN_TAGS = {None, "!"} | {
    f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "seq", "map")
}
# What web pages and word processors put in place of spaces, minus signs and quotes.
_TYPOGRAPHY = str.maketrans({"\xa0": " ", "\ufeff": "", "\u200b": "", "−": "-", "“": '"', "”": '"'})


def read_yaml(path: Path) -> Any:
    with open_text(path) as file:
        text = file.read(MAX_CONFIG_BYTES + 1)
        if max(len(text), path.stat().st_size) > MAX_CONFIG_BYTES:
            raise InputError(f"{path}: larger than the limit of {MAX_CONFIG_BYTES:,} bytes")
    lines = (from_code_page(line).translate(_TYPOGRAPHY) for line in text.split("\n"))
    return parse_yaml(
        "\n".join("" if line.startswith("```") else line for line in lines), str(path)
    )


def parse_yaml(text: str, source: str) -> Any:
    """The one document in `text`, or None. Messages begin with `source`."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        return _Builder(yaml.parse(from_code_page(text), loader), source).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line if error.problem_mark else 0
        content = "".join(text.split("\n")[line : line + 1])
        tabbed = content.lstrip(" ").startswith("\t")
        cause = "indented with a tab, which YAML forbids" if tabbed else error.problem
        near = f" near {quote(content.strip(), 40)}" if content.strip() else ""
        raise InputError(f"{source}, line {line + 1}: not valid YAML{near}: {cause}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{source}: not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    """Builds values from the parser's events, and so stops as soon as a limit is passed."""

    def __init__(self, events: Iterator[Any], source: str) -> None:
        self._events, self._source = events, source
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # value, size, levels below it
        self._size = 0
        self._deepest = 0

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, 0)
                if found is not None and value is not None:
                    raise self._refuse(event, "a second YAML document begins; keep one")
                found = value if found is None else found
        return found

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._refuse(event, f"the alias {quote(event.anchor)} is not defined yet")
            value, size, levels = self._anchors[event.anchor]
            self._count(event, size, depth + levels)
            return value
        if event.tag not in _PLAIN_TAGS:
            raise self._refuse(event, f"the tag {quote(event.tag)} is not allowed")

        size_before, deepest_before = self._size, self._deepest
        self._deepest = 0
        self._count(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = None if not event.style and event.value in _NULLS else event.value
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._children()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = (value, self._size - size_before, self._deepest - depth)
        self._deepest = max(self._deepest, deepest_before)
        return value

    def _mapping(self, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for event in self._children():
            key, value = self._value(event, depth), self._value(next(self._events), depth)
            if not isinstance(key, str) or len(key) > _MAX_KEY_LENGTH:
                raise self._refuse(event, "a key must be a short text")
            if key in own:
                raise self._refuse(event, f"{quote(key)} is given twice")
            if key != "<<":
                own[key] = value
                continue
            for other in value if isinstance(value, list) else [value]:
                if not isinstance(other, dict):
                    raise self._refuse(event, "'<<' merges mappings only")
                merged.update({name: other[name] for name in other if name not in merged})
        return merged | own

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _count(self, event: Any, size: int, depth: int) -> None:
        self._size += size
        self._deepest = max(self._deepest, depth)
        if depth > MAX_CONFIG_DEPTH:
            raise self._refuse(event, f"nested deeper than the limit of {MAX_CONFIG_DEPTH} levels")
        if self._size > MAX_CONFIG_VALUES:
            raise self._refuse(
                event, f"past the limit of {MAX_CONFIG_VALUES:,} values, with aliases written out"
            )

    def _refuse(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._source}, line {event.start_mark.line + 1}: {cause}")
