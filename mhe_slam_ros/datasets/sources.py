"""Numbers from the kinds of file that data sets come in: plain text, and MATLAB's."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.core.limits import MAX_STAMP
from mhe_slam_ros.core.measurements import Array
from mhe_slam_ros.io.tables.rows import read_chunks
from mhe_slam_ros.io.text import find_file, from_code_page


def file_in(source: Path, name: str) -> Path:
    """`source` itself, or the file called `name` if it is a folder."""
    return (find_file(source, name.lower()) or source / name) if source.is_dir() else source


def split_lines(path: Path) -> Iterator[tuple[str, list[str]]]:
    """For each line that is not blank or a comment: its place, for a message, and its words."""
    for first_row, lines, _ in read_chunks(path):
        for row, line in enumerate(lines, start=first_row):
            if words := line.partition("#")[0].split():
                yield f"{path}, row {row}", words


def numbers(place: str, words: Sequence[str], count: int) -> list[float]:
    try:
        values = [float(word) for word in words]
    except ValueError:
        values = []
    if len(values) != count or not all(abs(value) <= MAX_STAMP for value in values):
        shown = quote(from_code_page(" ".join(words)), 60)
        raise InputError(f"{place}: expected {count} finite numbers, not {shown}")
    return values


def read_text_matrix(path: Path, width: int) -> Array:
    rows = [numbers(place, words, width) for place, words in split_lines(path)]
    if not rows:
        raise InputError(f"{path}: holds no rows")
    return np.array(rows)


def read_mat(path: Path, widths: Mapping[str, int | None]) -> dict[str, Array]:
    """The matrices named in `widths`, each with that many columns; None allows any number."""
    from scipy.io import loadmat

    if not path.is_file():
        raise InputError(f"{path}: no such file")
    try:
        stored = loadmat(path, appendmat=False, variable_names=list(widths))
    except MemoryError:
        raise
    except Exception as error:  # scipy raises a dozen kinds for a damaged file
        cause = quote(str(error), 80)
        raise InputError(f"{path}: cannot be read as a MATLAB file: {cause}") from None
    for name, width in widths.items():
        matrix = stored.get(name)
        if not isinstance(matrix, np.ndarray) or matrix.dtype.kind not in "fiub":
            raise InputError(f"{path}: holds no matrix '{name}'; is it another data set?")
        if matrix.ndim != 2 or not matrix.size or width not in (None, matrix.shape[1]):
            raise InputError(f"{path}: the matrix '{name}' has the wrong shape, {matrix.shape}")
        if not (np.abs(matrix) <= MAX_STAMP).all():
            raise InputError(f"{path}: the matrix '{name}' holds what is not a finite number")
    return {name: stored[name].astype(float) for name in widths}
