"""The command line of a node.

Parameters are read here, not by rcl, so that a file means the same live and in `mhe-slam run`.
rcl refuses `[0, 0, 1.57]`, reads `y` as true, and ignores a misnamed section without a word.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from mhe_slam_ros.core.config import schema
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.config import config_file
from mhe_slam_ros.io.config.yaml_file import parse_yaml, read_yaml

_PARAMETER_FLAGS = ("-p", "--param", "--params-file")
_FILE_PARAMETERS = ("anchors_file", "map_file")


@contextmanager
def ros_context(argv: Sequence[str]) -> Iterator[None]:
    """rclpy, started with all arguments but the parameters, and with no signal handlers."""
    others, _ = _split(argv)
    try:
        rclpy.init(args=others, signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:  # rclpy's classes for these differ between releases
        raise InputError(f"ROS did not start: {str(error).splitlines()[0]}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def given_parameters(argv: Sequence[str], node: str) -> dict[str, Any]:
    """What `argv` sets for the node with this full name: texts, lists of texts, and None."""
    values: dict[str, Any] = {}
    for flag, argument in _split(argv)[1]:
        if flag == "--params-file":
            values |= _from_file(Path(argument).expanduser(), node)
        else:
            values |= _from_rule(argument, node)
    return values


def _split(argv: Sequence[str]) -> tuple[list[str], list[tuple[str, str]]]:
    others, parameters = list(argv[:1]), []
    among_ros_arguments = False
    words = iter(argv[1:])
    for word in words:
        if word in ("--ros-args", "--"):
            among_ros_arguments = word == "--ros-args"
        elif not among_ros_arguments:
            raise InputError(f"unknown argument {quote(word)}; ROS arguments follow --ros-args")
        if word not in _PARAMETER_FLAGS:
            others.append(word)
        elif (argument := next(words, None)) is not None:
            parameters.append((word, argument))
        else:
            raise InputError(f"{word} needs a value")
    return others, parameters


def _from_rule(rule: str, node: str) -> dict[str, Any]:
    target, assigns, text = rule.partition(":=")
    only_for, _, name = target.rpartition(":")
    if not assigns or not name:
        raise InputError(f"-p needs NAME:=VALUE, not {quote(rule)}")
    if only_for and not _applies(only_for, node):
        return {}
    is_yaml = text.startswith(("[", "'", '"')) or text in ("", "null")
    return {name: parse_yaml(text, f"-p {name}") if is_yaml else text}


def _from_file(path: Path, node: str) -> dict[str, Any]:
    if path.name.startswith("launch_params_") and path.is_file():
        # launch_ros writes these, and marks each list with a tag.
        document = parse_yaml(path.read_text().replace("!!python/tuple", ""), str(path))
    else:
        document = read_yaml(path)
    if not isinstance(document, dict):
        raise InputError(f"{path}: is empty, or does not hold 'name: value' lines")
    values: dict[str, Any] = {}
    for section in _sections_for(node, path, document):
        values |= schema.flatten(section)
    for name in _FILE_PARAMETERS:
        if isinstance(value := values.get(name), str) and (path.parent / value).is_file():
            values[name] = str(path.parent / value)
    return values


def _sections_for(node: str, path: Path, document: dict[str, Any]) -> list[dict[str, Any]]:
    """Those for any node first, then its own. A file with no section at all is for any node."""
    sections = dict(config_file.node_sections(path, document, ""))
    if not sections:
        return [document]
    for key, value in document.items():
        if not any(config_file.node_sections(path, {key: value}, "")):
            raise InputError(f"{path}: {quote(key)} is outside 'ros__parameters'; check its indent")
    ours = [name for name in sections if _applies(name, node)]
    named_after_executable = any(name.endswith(f"{node}_estimator") for name in sections)
    if not ours or named_after_executable:
        raise InputError(f"{path}: no section for '{node}', only {quote(list(sections))}")
    return [sections[name] for name in sorted(ours, key=lambda name: not name.endswith("*"))]


def _applies(section: str, node: str) -> bool:
    """As ROS matches names, but a bare node name serves in any namespace."""
    parts = section.strip("/").split("/")
    if len(parts) == 1:
        parts = ["**", parts[0] or "**"]
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in parts)
    return re.fullmatch(pattern, node) is not None
