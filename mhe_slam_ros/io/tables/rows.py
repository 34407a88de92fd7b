"""The body of a table, cut into blocks of cells."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import compress, repeat
from pathlib import Path
from typing import NamedTuple

from mhe_slam_ros.core.errors import InputError, quote
from mhe_slam_ros.io.tables.header import Header, split_line
from mhe_slam_ros.io.text import open_text

MAX_LINE_LENGTH = 1_000_000
_CHUNK_LENGTH = 1 << 16
_ROWS_COMPARED = 50
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?]|#+$)")
_DECIMALS = re.compile(r"[.,](.*)")


class Chunk(NamedTuple):
    """Whole lines of a file. Only the last chunk ends as the file does, in "" after a line end."""

    first_row: int
    lines: list[str]
    last: bool


class Block(NamedTuple):
    rows: Sequence[int]  # the line of the file on which each row begins
    columns: list[list[str]]


def read_chunks(path: Path) -> Iterator[Chunk]:
    row, text = 1, ""
    with open_text(path) as file:
        while True:
            ahead = file.read(_CHUNK_LENGTH)
            if len(ahead) < _CHUNK_LENGTH:
                # Zeros are what a crash leaves; Ctrl-Z is how DOS ended a file.
                yield Chunk(row, (text + ahead).rstrip("\0\x1a").split("\n"), True)
                return
            rest_of_line = file.readline(MAX_LINE_LENGTH)
            if len(rest_of_line) == MAX_LINE_LENGTH:
                row += (text + ahead).count("\n")
                raise InputError(f"{path}, row {row}: longer than {MAX_LINE_LENGTH:,} characters")
            inside_quotes = text.count('"') % 2 and len(text) < MAX_LINE_LENGTH
            if text and not inside_quotes:
                lines = text[:-1].split("\n")
                yield Chunk(row, lines, False)
                row, text = row + len(lines), ""
            text += ahead + rest_of_line


def drop_cut_row(chunk: Chunk, header: Header, needed: int) -> int | None:
    """Remove the file's last row if its writer stopped in the middle, and return its number.

    Such a row has fewer cells than those above it; or it has no line end, and its last cell has
    fewer decimals than those above it. `needed` is the number of cells that are read of a row.
    """
    lines = chunk.lines
    filled = [index for index, line in enumerate(lines) if line.strip()][-_ROWS_COMPARED:]
    if len(filled) < 2:
        return None
    *above, cells = (split_line(lines[index], header.separator) for index in filled)
    above = [row for row in above if _holds_data(row, header)]
    if not above or not _holds_data(cells, header):
        return None
    line_ended = filled[-1] < len(lines) - 1

    if lines[filled[-1]].count('"') % 2:  # unless it closes a cell of several lines
        cut = not line_ended and sum(line.count('"') for line in lines) % 2 == 1
    elif len(cells) < min(map(len, above)):
        cut = len(cells) < needed or not line_ended
    else:
        enough_rows = len(above) >= 5 or not cells[-1].strip("+-")
        shorter = _digits(cells[-1]) < min(_digits(row[-1]) for row in above)
        cut = not line_ended and enough_rows and shorter
    if not cut:
        return None
    del lines[filled[-1] :]
    return chunk.first_row + filled[-1]


def split_chunk(chunk: Chunk, header: Header, wanted: Sequence[int]) -> Block:
    """The cells of the `wanted` columns, without empty rows, comments and repeated headers."""
    lines, separator, width = chunk.lines, header.separator, len(header.cells)
    if lines and not lines[-1]:
        lines = lines[:-1]

    # A clean chunk is split in one go, several times faster than row by row.
    text = separator.join(lines)
    clean = separator != " " and '"' not in text and "#" not in text
    if clean and set(map(str.count, lines, repeat(separator))) == {width - 1}:
        cells = text.split(separator)
        columns = [cells[index::width] for index in wanted]
        if all(map(str.strip, columns[0])) and header.cells[wanted[0]] not in columns[0]:
            return Block(range(chunk.first_row, chunk.first_row + len(lines)), columns)

    rows = dict(_careful_rows(chunk, header))
    return Block(list(rows), [[cells[index] for cells in rows.values()] for index in wanted])


def without_blank_rows(block: Block, checked: Sequence[int]) -> Block:
    """Without the rows that are empty in all the `checked` columns of `block`."""
    filled = [any(cells) for cells in zip(*(block.columns[i] for i in checked), strict=True)]
    columns = [list(compress(column, filled)) for column in block.columns]
    return Block(list(compress(block.rows, filled)), columns)


def _careful_rows(chunk: Chunk, header: Header) -> Iterator[tuple[int, list[str]]]:
    width = len(header.cells)
    padding = " " if header.separator == " " else ""
    lines = (line.strip(padding) + "\n" for line in chunk.lines)
    reader = csv.reader(lines, delimiter=header.separator, skipinitialspace=True, strict=True)
    row = chunk.first_row
    try:
        for cells in reader:
            if _holds_data(cells, header):
                if "".join(cells[width:]).strip():
                    raise InputError(_too_many_cells(header, row, len(cells)))
                yield row, cells + [""] * (width - len(cells))
            row = chunk.first_row + reader.line_num
    except csv.Error as error:
        line = quote(chunk.lines[row - chunk.first_row], 40)
        raise InputError(
            f"{header.path}, row {row}: a stray quote or a damaged cell in {line} ({error})"
        ) from None


def _holds_data(cells: list[str], header: Header) -> bool:
    if not "".join(cells).strip() or cells[0].startswith("```"):
        return False
    if cells[0].startswith("#") and not _SPREADSHEET_ERROR.match(cells[0]):
        could_be_id = header.index.get("id") == 0 and len(cells) == len(header.cells)
        return could_be_id and not cells[0].startswith("# ")
    return cells != header.cells


def _too_many_cells(header: Header, row: int, count: int) -> str:
    advice = "; with decimal commas, separate the cells by semicolons"
    return (
        f"{header.path}, row {row}: {count} cells, but the header names {len(header.cells)}"
        + advice * (header.separator == ",")
    )


def _digits(cell: str) -> int:
    """How far a number was written out: 0 for no digit, else 1 and its decimals."""
    if not re.search(r"\d", cell):
        return 0
    decimals = _DECIMALS.search(cell.strip())
    return 1 + (len(decimals[1]) if decimals else 0)
