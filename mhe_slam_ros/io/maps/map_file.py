"""The saved map: a version line, a line of JSON, raw floats and a checksum.

docs/map-file.md has the format. Nothing in it is compressed or executed, so reading a file costs
memory in proportion to its size, whatever it claims to hold.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.estimate import SavedMap
from mhe_slam_ros.core.limits import MAX_ID_LENGTH, MAX_LANDMARKS
from mhe_slam_ros.core.measurements import MODEL_COLUMNS, Array
from mhe_slam_ros.io.geodesy import Datum, is_on_earth
from mhe_slam_ros.io.whole_file import replace_file

VERSION = 1
MAX_MAP_BYTES = 16 * 2**30

_MAGIC = b"mhe_slam_ros map "
_VERSION_LINE = re.compile(re.escape(_MAGIC) + rb"([1-9][0-9]{0,8})\n")
_FLOAT = np.dtype("<f8")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_MAX_HEADER_BYTES = MAX_LANDMARKS * (MAX_ID_LENGTH + 4)
_MAX_ARRAYS = 1000
_MAX_DIMENSIONS = 8
_BLOCK_BYTES = 2**20


class _Refused(Exception):
    """Says what the file is, to follow its name."""


def is_in_start_frame(saved: SavedMap) -> bool:
    """Whether its bounds hold in the frame of the pose at which its first run started."""
    return bool(saved.ids) and "is_cut_in_start_frame" in saved.arrays


def is_map_file(path: str | Path) -> bool:
    """Whether `path` starts as a saved map does. It may still be damaged."""
    try:
        with _open(Path(path)) as file:
            return file.read(len(_MAGIC)) == _MAGIC
    except (OSError, _Refused):
        return False


def load_map(path: str | Path) -> tuple[SavedMap, Datum | None]:
    """The map and its GPS datum. Raises `InputError` for a damaged, foreign or newer file."""
    try:
        with _open(Path(path)) as file:
            end = _verify(file)
            header = _read_header(file)
            arrays = _read_arrays(file, header["arrays"], end)
    except _Refused as cause:
        raise InputError(f"{path}: {cause}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot read the map: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{path}: the map does not fit in memory") from None
    datum = header["datum"] and tuple(map(float, header["datum"]))
    return SavedMap(header["model"], header["ids"], arrays), datum


def save_map(path: str | Path, saved: SavedMap, datum: Datum | None = None) -> None:
    """Replace the map at `path` in one step, or raise `InputError` and leave it as it was."""
    try:
        parts = _encode(saved, datum)
        if os.path.exists(path):
            with _open(Path(path)) as file:
                _verify(file)
        replace_file(Path(path), parts)
    except _Refused as cause:
        raise InputError(f"{path}: not overwritten: {cause}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot save the map: {error.strerror}") from None


def _encode(saved: SavedMap, datum: Datum | None) -> list[Any]:
    arrays = {name: np.asarray(array, _FLOAT, order="C") for name, array in saved.arrays.items()}
    header = {
        "model": saved.model,
        "datum": None if datum is None else [float(part) for part in datum],
        "arrays": {name: list(array.shape) for name, array in arrays.items()},
        "ids": [str(id) if isinstance(id, str) else int(id) for id in saved.ids],
    }
    line = json.dumps(header, separators=(",", ":")).encode("ascii") + b"\n"
    # A map that could not be opened again must not replace one that can.
    if fault := _header_fault(header):
        raise _Refused(f"the new map has {fault}")
    size = sum(array.nbytes for array in arrays.values())
    if len(line) > _MAX_HEADER_BYTES or size + 2 * _MAX_HEADER_BYTES > MAX_MAP_BYTES:
        raise _Refused("the new map is larger than a map file can be")
    parts: list[Any] = [b"%s%d\n" % (_MAGIC, VERSION), line]
    parts += [array.reshape(-1).view(np.uint8) for array in arrays.values()]
    checksum = hashlib.sha256()
    for part in parts:
        checksum.update(part)
    return [*parts, checksum.digest()]


def _open(path: Path) -> BinaryIO:
    if path.exists() and not path.is_file():  # opening a pipe would wait for ever
        raise _Refused("it is not a regular file")
    return path.open("rb")


def _verify(file: BinaryIO) -> int:
    """Check version and checksum. Leaves `file` at the header; returns where the floats end."""
    first_line = file.readline(64)
    match = _VERSION_LINE.fullmatch(first_line)
    if not match:
        raise _Refused("it is damaged, or is not a saved map; move it away to start a new map")
    if int(match[1]) > VERSION:
        raise _Refused(
            f"the map has format version {int(match[1])}, newer than this release reads "
            f"({VERSION}); upgrade mhe_slam_ros"
        )
    size = os.fstat(file.fileno()).st_size
    if size > MAX_MAP_BYTES:
        raise _Refused(f"it is larger than a map can be ({MAX_MAP_BYTES // 2**30} GiB)")
    end = size - _CHECKSUM_BYTES
    checksum = hashlib.sha256(first_line)
    for start in range(len(first_line), end, _BLOCK_BYTES):
        checksum.update(file.read(min(_BLOCK_BYTES, end - start)))
    if file.read(_CHECKSUM_BYTES) != checksum.digest():
        raise _Refused("the map is damaged (wrong checksum); restore it, or move it away")
    file.seek(len(first_line))
    return end


def _read_header(file: BinaryIO) -> Any:
    try:
        header = json.loads(file.readline(_MAX_HEADER_BYTES).decode("ascii"))
    except (ValueError, RecursionError):
        raise _Refused("the map is damaged: its header is not JSON") from None
    if fault := _header_fault(header):
        raise _Refused(f"the map is damaged: it has {fault}")
    return header


def _header_fault(header: Any) -> str | None:
    if not isinstance(header, dict) or not {"model", "datum", "arrays", "ids"} <= header.keys():
        return "an incomplete header"
    ids, shapes = header["ids"], header["arrays"]
    if header["model"] not in list(MODEL_COLUMNS):
        return "an unknown landmark model"
    if header["datum"] is not None and not _is_datum(header["datum"]):
        return "a datum that is not on Earth"
    if not isinstance(ids, list) or len(ids) > MAX_LANDMARKS:
        return f"no list of at most {MAX_LANDMARKS} IDs"
    if not all(type(id) in (int, str) and len(str(id)) <= MAX_ID_LENGTH for id in ids):
        return f"an ID that is not an integer or a text of at most {MAX_ID_LENGTH} characters"
    if len(set(ids)) < len(ids):
        return "an ID twice"
    if not isinstance(shapes, dict) or len(shapes) > _MAX_ARRAYS:
        return f"no table of at most {_MAX_ARRAYS} arrays"
    if not all(map(_is_shape, shapes.values())):
        return "an array of an impossible shape"
    return None


def _is_datum(datum: Any) -> bool:
    numbers = isinstance(datum, list) and all(type(part) in (int, float) for part in datum)
    return numbers and len(datum) == 3 and is_on_earth(*datum)


def _is_shape(shape: Any) -> bool:
    return (
        isinstance(shape, list)
        and len(shape) <= _MAX_DIMENSIONS
        and all(type(length) is int and length >= 0 for length in shape)
        # An empty array takes no bytes, so the file's size does not limit its other sides.
        and math.prod(max(length, 1) for length in shape) * _FLOAT.itemsize <= MAX_MAP_BYTES
    )


def _read_arrays(file: BinaryIO, shapes: dict[str, list[int]], end: int) -> dict[str, Array]:
    if file.tell() + sum(map(math.prod, shapes.values())) * _FLOAT.itemsize != end:
        raise _Refused("the map is damaged: its size is not the one that its header gives")
    return {
        name: np.fromfile(file, _FLOAT, math.prod(shape)).astype(float, copy=False).reshape(shape)
        for name, shape in shapes.items()
    }
