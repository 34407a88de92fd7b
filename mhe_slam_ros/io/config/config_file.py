"""Parameters from a ROS parameter file or a plain mapping, and from `--set`."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mhe_slam_ros.core.config import Config, named, schema
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.config.shared_keys import OF_ROS_ITSELF, ignored_warnings, is_for_others
from mhe_slam_ros.io.config.yaml_file import parse_yaml, read_yaml

_NODE = "mhe_slam"
_SECTION = "ros__parameters"
_FILE_PARAMETERS = ("anchors_file", "map_file")
_FLAG_WORDS = {"yes": True, "y": True, "on": True, "no": False, "n": False, "off": False}
_SPECS = dict(schema.specs(Config))


def read_config(
    path: str | Path | None, overrides: Sequence[str] = (), warnings: list[str] | None = None
) -> Config:
    """The file's parameters, changed by each `NAME=VALUE` in `overrides`.

    A relative `anchors_file` or `map_file` in the file is taken from beside it, if it is there.
    Keys under `/**` that are meant for other nodes are left out, and named in `warnings`.
    """
    from_file, foreign = ({}, []) if path is None else _read_parameters(Path(path))
    if warnings is not None:
        warnings += ignored_warnings(foreign)
    changes: dict[str, Any] = {}
    for override in overrides:
        changes |= _parse_override(override)
    try:
        return Config.from_dict(from_file | changes)
    except InputError as error:
        kept = {name: value for name, value in from_file.items() if name not in changes}
        source = path if _fails_alike(kept, error) else "--set"
        raise InputError(f"{source}: {error}") from None


def _fails_alike(values: dict[str, Any], error: InputError) -> bool:
    try:
        Config.from_dict(values)
    except InputError as other:
        return other.args == error.args
    return False


def _read_parameters(path: Path) -> tuple[dict[str, Any], list[str]]:
    """The estimator's values, and the names of those that are for other nodes."""
    document = read_yaml(path)
    if document is None:
        raise InputError(f"{path}: the file is empty")
    if not isinstance(document, dict):
        raise InputError(f"{path}: holds {quote(document, 40)}, not 'name: value' lines")

    values: dict[str, Any] = {}
    foreign: dict[str, None] = {}
    for node, section in _our_sections(path, document).items():
        for name, value in tidy(_dotted(section, str(path))).items():
            if node.endswith("*") and is_for_others(name, [*OF_ROS_ITSELF, *_SPECS]):
                foreign[name] = None
            else:
                values[name] = value
    for name in _FILE_PARAMETERS:
        if isinstance(value := values.get(name), str) and os.path.isfile(path.parent / value):
            values[name] = str(path.parent / value)
    return values, list(foreign)


def _our_sections(path: Path, document: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The sections that apply to the estimator, by name and the most specific last."""
    sections = dict(node_sections(path, document, ""))
    if not sections:
        if nodes := [key for key in document if key.startswith("/") or key == _NODE]:
            raise InputError(f"{path}: {quote(nodes[0])} has no '{_SECTION}' (two underscores)")
        return {"": document}
    for key, value in document.items():
        if key != _SECTION and not (
            isinstance(value, dict) and any(node_sections(path, value, key))
        ):
            raise InputError(f"{path}: {quote(key)} is outside '{_SECTION}'; check its indent")

    names = {node: node.rpartition("/")[2] for node in sections}
    for node, name in names.items():
        nearly_ours = name == f"{_NODE}_estimator" or difflib.get_close_matches(
            name, [_NODE], 1, 0.85
        )
        if nearly_ours and _NODE not in names.values():
            raise InputError(f"{path}: the section {quote(node)} must be named '{_NODE}' or '/**'")
    shared = [node for node, name in names.items() if name in ("**", "*", "")]
    own = sorted((node for node in names if names[node] == _NODE), key=lambda n: "*" not in n)
    if len(robots := [node for node in own if "*" not in node]) > 1:
        raise InputError(
            f"{path}: has sections for {quote(robots[0])} and {quote(robots[1])}; keep one"
        )
    if not shared and not own:
        raise InputError(f"{path}: no section for '{_NODE}' or '/**', only {quote(list(names))}")
    return {node: sections[node] for node in shared + own}


def node_sections(
    path: Path, tree: dict[str, Any], node: str
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each node's name, with its namespace, and its parameters."""
    for key, value in tree.items():
        if key == _SECTION:
            if not isinstance(value, dict | None):
                raise InputError(f"{path}: '{_SECTION}' must hold 'name: value' lines")
            if node and (stray := next((other for other in tree if _is_parameter(other)), None)):
                raise InputError(
                    f"{path}: {quote(stray)} is outside '{_SECTION}'; check its indent"
                )
            yield node, value or {}
        elif isinstance(value, dict):
            yield from node_sections(path, value, f"{node}/{key.strip('/')}")


def _is_parameter(key: str) -> bool:
    return any(named.general_name(key) in (name, name.partition(".")[0]) for name in _SPECS)


def _dotted(tree: dict[str, Any], source: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tree.items():
        for name, leaf in schema.flatten({key: value}).items():
            if name in flat:
                raise InputError(f"{source}: parameter {quote(name)} is given twice")
            flat[name] = leaf
    return flat


def _parse_override(override: str) -> dict[str, Any]:
    name, equals, text = override.partition("=")
    name, text = name.strip().removesuffix(":"), text.strip()  # `name:=value`, as ROS has it
    if not equals or not name:
        raise InputError(f"--set needs NAME=VALUE, not {quote(override)}")
    value: Any = None if text in ("", "null") else text
    if text.startswith(("[", "{", "'", '"')):
        value = parse_yaml(text, f"--set {name}")
    elif text.count(",") >= 2 and name not in _FILE_PARAMETERS:
        value = [part.strip() for part in text.strip("()").split(",")]
    return tidy(_dotted({name: value}, "--set"))


def tidy(values: dict[str, Any]) -> dict[str, Any]:
    """Without ROS's own parameters, and with YAML's other words for true, false and unset."""
    tidied = {}
    for name, value in values.items():
        if name.partition(".")[0] in OF_ROS_ITSELF:
            continue
        if (spec := _SPECS.get(named.general_name(name))) and isinstance(value, str):
            default, word = spec.default, value.lower()
            if isinstance(default, bool):
                value = _FLAG_WORDS.get(word, value)
            elif default is None and word == "none":
                value = None
        tidied[name] = value
    return tidied
