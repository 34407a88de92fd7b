"""Replace a file so that a kill or a power cut at any moment leaves a whole one."""

from __future__ import annotations

import os
import re
import secrets
import shutil
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

# One writer at a time, since each clears away the drafts that it finds.
_writing = threading.Lock()


def replace_file(path: Path, parts: Iterable[bytes]) -> None:
    """Write a draft beside `path`, force it to the disk, and rename it. Raises `OSError`."""
    path = Path(os.path.realpath(path))  # a link stays a link
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    with _writing:
        path.parent.mkdir(parents=True, exist_ok=True)
        _remove_drafts(path)
        try:
            with draft.open("xb") as file:
                file.writelines(parts)
                file.flush()
                os.fsync(file.fileno())
            with suppress(OSError):
                shutil.copymode(path, draft)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)
    _sync_folder(path.parent)


def _remove_drafts(path: Path) -> None:
    """A process that was killed while it wrote has left its draft behind."""
    pattern = re.compile(re.escape(f".{path.name}.") + r"[0-9a-f]{8}\.tmp")
    for name in filter(pattern.fullmatch, os.listdir(path.parent)):
        with suppress(OSError):
            (path.parent / name).unlink()


def _sync_folder(folder: Path) -> None:
    """Make the rename last. Some systems cannot, and there the file is whole all the same."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
