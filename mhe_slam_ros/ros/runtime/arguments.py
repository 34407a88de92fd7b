"""The command line of a node.

Parameters are read here, not by rcl, so that a file means the same live and in `mhe-slam run`.
rcl refuses `[0, 0, 1.57]`, reads `y` as true, and ignores a misnamed section without a word.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import rclpy
from rclpy.signals import SignalHandlerOptions

from mhe_slam_ros.core.config import schema
from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.config import config_file
from mhe_slam_ros.io.config.shared_keys import is_for_others
from mhe_slam_ros.io.config.yaml_file import parse_yaml, read_yaml
from mhe_slam_ros.ros.runtime.launch_copies import beside_original, is_launch_copy

_PARAMETER_FLAGS = ("-p", "--param", "--params-file")
_FILE_PARAMETERS = ("anchors_file", "map_file")


class _Section(NamedTuple):
    values: dict[str, Any]
    is_shared: bool  # whether other nodes get these too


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


def given_parameters(
    argv: Sequence[str], node: str, ours: Collection[str]
) -> tuple[dict[str, Any], list[str]]:
    """What `argv` sets for the node with this full name: texts, lists of texts, and None.

    And the names that were left out, because they are given to every node and are not `ours`.
    """
    values: dict[str, Any] = {}
    foreign: dict[str, None] = {}
    has_copy = False
    for flag, argument in _split(argv)[1]:
        if flag == "--params-file":
            has_copy |= is_launch_copy(Path(argument))
            sections = _from_file(Path(argument).expanduser(), node)
        else:
            sections = _from_rule(argument, node)
        for section in sections:
            for name, value in section.values.items():
                if section.is_shared and is_for_others(name, ours):
                    foreign[name] = None
                else:
                    values[name] = value
    if has_copy and _is_lost(anchors := values.get("anchors_file")):
        raise InputError(
            f"{anchors}: not found, and launch has passed a copy of the parameters; give "
            "'anchors_file' its whole path, as in $(find-pkg-share PACKAGE)/config/FILE"
        )
    return values, list(foreign)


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


def _from_rule(rule: str, node: str) -> list[_Section]:
    target, assigns, text = rule.partition(":=")
    only_for, _, name = target.rpartition(":")
    if not assigns or not name:
        raise InputError(f"-p needs NAME:=VALUE, not {quote(rule)}")
    if only_for and not _applies(only_for, node):
        return []
    # launch_ros passes what yaml.dump writes, which ends a lone value with this.
    text = text.removesuffix("\n...\n")
    is_yaml = text.startswith(("[", "'", '"', "- ")) or text in ("", "null")
    return [_Section({name: parse_yaml(text, f"-p {name}") if is_yaml else text}, not only_for)]


def _from_file(path: Path, node: str) -> list[_Section]:
    sections = _read_sections(path, node)
    given = _merged(sections)
    for values, _ in sections:
        for name in _FILE_PARAMETERS:
            if not isinstance(relative := values.get(name), str):
                continue
            if not is_launch_copy(path):
                found = path.parent / relative
                values[name] = str(found) if os.path.isfile(found) else relative
            elif _is_lost(relative):
                original = beside_original(
                    relative, given, lambda other: _merged(_read_sections(other, node))
                )
                values[name] = str(original or relative)
    return sections


def _is_lost(path: Any) -> bool:
    """A relative path that leads to no file from here."""
    is_set = isinstance(path, str) and path.lower() not in ("", "none")
    return is_set and not path.startswith(("/", "~")) and not os.path.isfile(path)


def _merged(sections: list[_Section]) -> dict[str, Any]:
    return {name: value for section in sections for name, value in section.values.items()}


def _read_sections(path: Path, node: str) -> list[_Section]:
    """Those for any node first, then its own. A file with no section at all is its own."""
    if is_launch_copy(path):
        # launch_ros marks each list with a tag.
        document = parse_yaml(path.read_text().replace("!!python/tuple", ""), str(path))
    else:
        document = read_yaml(path)
    if not isinstance(document, dict):
        raise InputError(f"{path}: is empty, or does not hold 'name: value' lines")
    sections = dict(config_file.node_sections(path, document, ""))
    if not sections:
        return [_Section(schema.flatten(document), is_shared=False)]
    for key, value in document.items():
        if not any(config_file.node_sections(path, {key: value}, "")):
            raise InputError(f"{path}: {quote(key)} is outside 'ros__parameters'; check its indent")
    ours = [name for name in sections if _applies(name, node)]
    named_after_executable = any(name.endswith(f"{node}_estimator") for name in sections)
    if not ours or named_after_executable:
        raise InputError(f"{path}: no section for '{node}', only {quote(list(sections))}")
    found = (_Section(schema.flatten(sections[name]), name.endswith("*")) for name in ours)
    return sorted(found, key=lambda section: not section.is_shared)


def _applies(section: str, node: str) -> bool:
    """As ROS matches names, but a bare node name serves in any namespace."""
    parts = section.strip("/").split("/")
    if len(parts) == 1:
        parts = ["**", parts[0] or "**"]
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    pattern = "".join(wildcards.get(part, "/" + re.escape(part)) for part in parts)
    return re.fullmatch(pattern, node) is not None
