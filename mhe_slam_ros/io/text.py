"""Text files in whatever encoding they were saved."""

from __future__ import annotations

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from mhe_slam_ros.core.errors import InputError

_SNIFFED_BYTES = 4096
# UTF-32 first: its little-endian mark begins like UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CONTROL_BYTES = frozenset(range(32)) - frozenset(b"\t\n\v\f\r\x1a\x1b")


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """The file's text, with `\\n` for every kind of line end.

    Bytes that are not UTF-8 come through as surrogates, which `from_code_page` turns into letters.
    """
    try:
        if path.is_dir():
            raise InputError(f"{path}: is a folder, not a file")
        with path.open("rb") as raw:
            encoding = _encoding(path, raw.peek(_SNIFFED_BYTES)[:_SNIFFED_BYTES])
            errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
            with io.TextIOWrapper(raw, encoding, errors) as text:
                yield text
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def from_code_page(text: str) -> str:
    """`text` itself if it was Unicode, else its bytes read as Windows-1252."""
    try:
        text.encode()
    except UnicodeEncodeError:
        return text.encode(errors="surrogateescape").decode("cp1252", errors="replace")
    return text


def find_file(folder: Path, name: str) -> Path | None:
    """The entry of `folder` called `name`, in any letter case."""
    exact = folder / name
    if exact.exists() or exact.is_symlink():
        return exact
    return min((path for path in folder.iterdir() if path.name.lower() == name), default=None)


def _encoding(path: Path, head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.startswith(_WORKBOOKS):
        raise InputError(f"{path}: is a workbook or an archive, not text; save it as CSV")

    # A logger that crashed can leave a run of zeros at the end.
    head = head.rstrip(b"\0") or head
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    if _CONTROL_BYTES.intersection(head):
        raise InputError(f"{path}: is a binary file, not text")
    return "utf-8-sig"
