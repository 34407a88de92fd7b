"""Landmark IDs in the cells of a table: read as people write them, written so they stay text."""

from __future__ import annotations

import re
from decimal import Decimal

from mhe_slam_ros.core.limits import MAX_ID_LENGTH
from mhe_slam_ros.core.measurements import LandmarkId

UNKNOWN_ID = -1  # as detectors report what they could not identify

# `007` and `4e10` are left out: they are more likely a label and a radio's address.
_NUMBER = re.compile(r"[+-]?(0|[1-9]\d*)([.,]\d*([eE][+-]?\d{1,2})?|[eE][+-]\d{1,2})?", re.ASCII)
_NO_VALUE = re.compile(r"|nan|[+-]?inf|n/a|#n/a|#[a-z/0]+[!?]", re.IGNORECASE)
_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_TEXT_MARK = "'"
_ROUNDED_BY_SPREADSHEETS = 1e11


def parse_id(cell: str) -> LandmarkId:
    """7 for `7` and `7.0`; else the text. Raises ValueError with what is wrong."""
    text = cell.strip()
    if text.startswith(_TEXT_MARK) and _needs_mark(cell.lstrip()[1:]):
        text = cell.lstrip()[1:]
    elif _NO_VALUE.fullmatch(text):
        raise ValueError("is not an ID")
    elif len(text) <= MAX_ID_LENGTH and _NUMBER.fullmatch(text):
        number = _whole_number(text)
        return number if abs(number) < 2**64 else text
    if not 0 < len(text) <= MAX_ID_LENGTH:
        raise ValueError(f"is not an ID of 1 to {MAX_ID_LENGTH} characters")
    if "\0" in text:
        raise ValueError("is not text")
    return text


def format_id(landmark: LandmarkId) -> str:
    """The CSV cell that `parse_id` reads back, and that no spreadsheet takes for a formula."""
    if not isinstance(landmark, str):
        return str(landmark)
    text = _TEXT_MARK + landmark if _needs_mark(landmark) else landmark
    if re.search(r'[",;\t\r\n]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def _needs_mark(text: str) -> bool:
    """Whether a text ID would be taken for something else. An apostrophe before it stops that."""
    text = text.lstrip(_TEXT_MARK)
    return (
        text != text.strip()
        or text.startswith((*_FORMULA_STARTS, "#", "```"))
        or bool(_NUMBER.fullmatch(text) or _NO_VALUE.fullmatch(text))
    )


def _whole_number(text: str) -> int:
    number = Decimal(text.replace(",", "."))
    if number != number.to_integral_value():
        raise ValueError("is neither a whole number nor a name; is a column shifted?")
    if abs(number) >= _ROUNDED_BY_SPREADSHEETS and int(number.as_tuple().exponent) > 0:
        raise ValueError("has lost digits, as spreadsheets do to long IDs; save the column as text")
    return int(number)
