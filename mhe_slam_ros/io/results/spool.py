"""Rows of numbers that move to a temporary file, so that a long run needs no more memory."""

from __future__ import annotations

import os
import tempfile
import weakref
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO

import numpy as np

from mhe_slam_ros.core.errors import InputError
from mhe_slam_ros.core.measurements import Array

BLOCK_ROWS = 2048
_BYTES_IN_MEMORY = 1 << 19


class Spool:
    """A table of floats that is appended to, and read back by blocks or by columns."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._length = 0
        self._file = tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, _discard, self._file)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, name: str) -> Array:
        """One whole column."""
        index = self.names.index(name)
        column = np.empty(len(self))
        for number, block in enumerate(self.blocks()):
            column[number * BLOCK_ROWS : (number + 1) * BLOCK_ROWS] = block[:, index]
        return column

    def extend(self, rows: Array) -> None:
        try:
            self._file.seek(0, os.SEEK_END)
            self._file.write(rows.tobytes())
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot write to the temporary folder: {error.strerror or error}; "
                "free some space, or set TMPDIR"
            ) from None
        self._length += len(rows)

    def rows(self, start: int = 0, stop: int | None = None) -> Array:
        """A read-only copy of rows `start` to `stop`."""
        width = len(self.names)
        stop = len(self) if stop is None else min(stop, len(self))
        self._file.seek(8 * width * start)
        return np.frombuffer(self._file.read(8 * width * (stop - start))).reshape(-1, width)

    def blocks(self) -> Iterator[Array]:
        for start in range(0, len(self), BLOCK_ROWS):
            yield self.rows(start, start + BLOCK_ROWS)


def _discard(file: IO[bytes]) -> None:
    # On a full disk, closing tries the failed write once more.
    with suppress(OSError):
        file.close()
