"""Raw messages to objects, by the definitions in the bag, in --msg-dir, or in ROS itself."""

from __future__ import annotations

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from rosbags.interfaces import MessageDefinitionFormat, Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.bag.storage import Raw, Storage, one_line
from mhe_slam_ros.io.text import from_code_page, open_text

Types = dict[str, Any]  # rosbags' constants and fields, by the type's name

# rosbags pastes names into Python source, which it then runs, and writes out a fixed array of
# messages item by item. So names and lengths are checked first.
_NAME = re.compile(r"[A-Za-z]\w*(/[A-Za-z]\w*)*", re.ASCII)
_MAX_FIXED_MESSAGES = 10_000
_MAX_DEFINITION_CHARS = 1_000_000
_IDL_SEPARATOR = re.compile(r"^=+\nIDL: .*\n", re.MULTILINE)


class UnknownType(InputError):
    """No message of the topic can be read."""


class Decoder:
    def __init__(self, storage: Storage, msg_dir: Path | None) -> None:
        if msg_dir is not None and not msg_dir.is_dir():
            raise InputError(f"{msg_dir}: --msg-dir is not a folder")
        self._storage = storage
        self._files = sorted(msg_dir.rglob("*.msg")) if msg_dir else []
        self._stores: dict[str, Any] = {}

    def decode(self, raw: Raw) -> Any:
        """Raises `InputError` for a damaged message, and `UnknownType` for a whole topic."""
        kind = raw.connection.msgtype
        if kind not in self._stores:
            self._stores[kind] = self._store(raw)
        store = self._stores[kind]
        try:
            if self._storage.is_ros1:
                return store.deserialize_ros1(raw.data, kind)
            return store.deserialize_cdr(raw.data, kind)
        except Exception:  # whatever the generated code trips over
            raise InputError(f"the bytes do not fit the definition of {kind}") from None

    def _store(self, raw: Raw) -> Any:
        """A store for each type, so that one odd definition cannot spoil another topic."""
        store = get_typestore(Stores.EMPTY)
        try:
            store.register(self._with_parts(raw.connection.msgtype, _embedded(raw.connection)))
            return store
        except InputError as error:
            cause = str(error)
        except Exception as error:
            cause = f"its definition cannot be used: {one_line(error)}"
        raise UnknownType(f"{self._storage.path}: topic {one_line(raw.topic)}: {cause}")

    def _with_parts(self, kind: str, embedded: Types) -> Types:
        types: Types = {}
        wanted = [kind]
        while wanted:
            name = wanted.pop()
            if name in types:
                continue
            _check_name(name)
            types[name] = embedded.get(name) or self._defined_elsewhere(name)
            wanted += _parts_of(types[name])
        return types

    def _defined_elsewhere(self, name: str) -> Any:
        package, short_name = name.split("/")[0], name.split("/")[-1]
        namesakes = [file for file in self._files if file.stem == short_name]
        in_package = [file for file in namesakes if package in file.absolute().parts[-3:-1]]
        if in_package:
            return _from_file(in_package[0], name)
        if name in self._standard:
            return self._standard[name]
        if len(namesakes) == 1:
            return _from_file(namesakes[0], name)
        raise InputError(
            f"the bag does not define {name}; give --msg-dir a folder that holds "
            f"{package}/msg/{short_name}.msg"
        )

    @cached_property
    def _standard(self) -> Types:
        # Releases after Humble put their definitions into the bag, and name themselves.
        named = f"ROS2_{self._storage.distro}".upper()
        default = Stores.ROS1_NOETIC if self._storage.is_ros1 else Stores.ROS2_HUMBLE
        return get_typestore(Stores.__members__.get(named, default)).fielddefs


def _embedded(connection: Any) -> Types:
    """Empty where the bag has no sound definition, which --msg-dir can then make up for."""
    text = connection.msgdef.data
    if not text.strip() or len(text) > _MAX_DEFINITION_CHARS:
        return {}
    try:
        if connection.msgdef.format != MessageDefinitionFormat.IDL:
            return get_types_from_msg(text, connection.msgtype)
        files = [get_types_from_idl(idl) for idl in _IDL_SEPARATOR.split(text) if idl.strip()]
        return {name: definition for types in files for name, definition in types.items()}
    except Exception:
        return {}


def _from_file(file: Path, name: str) -> Any:
    with open_text(file) as text:
        definition = from_code_page(text.read(_MAX_DEFINITION_CHARS))
    try:
        return get_types_from_msg(definition, name)[name]
    except Exception:
        raise InputError(f"{file} is not a message definition") from None


def _parts_of(definition: Any) -> Iterator[str]:
    constants, fields = definition
    for name, *_ in (*constants, *fields):
        _check_name(name)
    for _, (node, detail) in fields:
        length = detail[1] if node == Nodetype.ARRAY else 0
        if node in (Nodetype.ARRAY, Nodetype.SEQUENCE):
            node, detail = detail[0]
        if length > _MAX_FIXED_MESSAGES and (node == Nodetype.NAME or "string" in detail[0]):
            raise InputError(f"its definition has a fixed array of {length} messages or texts")
        if node == Nodetype.NAME:
            yield detail


def _check_name(name: str) -> None:
    if not _NAME.fullmatch(name):
        raise InputError(f"{quote(name)} is not a name that a message type can have")
