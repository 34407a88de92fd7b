"""Tables as people save them give the clean file's numbers, or one line that names the cause."""

import contextlib
import random
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mhe_slam_ros import InputError
from mhe_slam_ros.io.tables.id_cells import format_id, parse_id
from mhe_slam_ros.io.tables.table import TableFile

NAMES = ("t", "id", "bearing", "range")
HEADER = ",".join(NAMES)


def make_rows(count):
    return [f"{k / 4:.2f},{k % 9},{np.sin(k):.5f},{2 + np.cos(k):.5f}" for k in range(count)]


ROWS = make_rows(12)
CLEAN = "\n".join([HEADER, *ROWS, ""])


def read(folder, content):
    path = folder / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return TableFile(path, NAMES).read(NAMES)


def contents(table):
    columns = (table.texts(name) if name == "id" else table.data[name].tolist() for name in NAMES)
    return list(zip(*columns, strict=True))


def expected(rows):
    cells = (row.split(",") for row in rows)
    return [(float(t), int(id), float(bearing), float(range)) for t, id, bearing, range in cells]


def each_line(change):
    return lambda text: "".join(change(k, line) + "\n" for k, line in enumerate(text.splitlines()))


def shuffled(text):
    header, *rows = text.splitlines()
    random.Random(0).shuffle(rows)
    return "\n".join([header, *rows, ""])


FORMS = {
    "clean": lambda text: text,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows-1252": lambda text: ("Meßfahrt im Gebäude\n" + text).encode("cp1252"),
    "Shift JIS": lambda text: ("測定表\n" + text).encode("cp932"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no final line end": str.rstrip,
    "zeros at the end": lambda text: text + "\0" * 500,
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "aligned by spaces": lambda text: text.replace(",", "   "),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "capitals": lambda text: text.replace(HEADER, " T , ID ,Bearing,RANGE "),
    "other names": lambda text: text.replace(HEADER, "Time [s],Tag ID,bearing_rad,range (m)"),
    "numpy's header": lambda text: "# " + text,
    "title": lambda text: 'Range, bearing and id at each t\n"Run 3",2024\n\n' + text,
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "row of units": lambda text: text.replace(HEADER, HEADER + "\ns,-,rad,m"),
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n  \n"),
    "comments": lambda text: text.replace("\n", "\n# a, b, c, d\n", 3),
    "header again": lambda text: text.replace(ROWS[5], f"{HEADER}\n{ROWS[5]}", 1),
    "index column": each_line(lambda k, line: f"{k or ''},{line}"),
    "notes": each_line(lambda k, line: line + (',"a, ""b""\nc"' if k else ",note")),
    "trailing separator": each_line(lambda k, line: line + ","),
    "reordered": each_line(lambda k, line: ",".join(reversed(line.split(",")))),
    "quoted": each_line(lambda k, line: '"' + line.replace(",", '","') + '"'),
    "typographic minus": lambda text: text.replace("-", "−"),
    "out of order": shuffled,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("count", [12, 8000], ids=["one block", "many blocks"])
def test_a_saved_form_gives_the_clean_numbers(tmp_path, form, count):
    rows = make_rows(count)
    table = read(tmp_path, FORMS[form]("\n".join([HEADER, *rows, ""])))
    assert contents(table) == expected(rows)
    assert table.warnings == []


def test_stated_units_are_converted(tmp_path):
    table = read(tmp_path, "t (ms),id,Bearing [°],range_mm\n1500,1,90,250\n".encode("cp1252"))
    assert contents(table) == [(1.5, 1, pytest.approx(np.pi / 2, abs=1e-14), 0.25)]


@pytest.mark.parametrize(
    "spell",
    [
        lambda date: date.isoformat(),
        lambda date: date.astimezone(timezone(-timedelta(hours=3, minutes=30))).isoformat(),
        lambda date: date.strftime("%Y-%m-%d %H:%M:%S.%f000"),
        lambda date: date.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        lambda date: f"{round(date.timestamp() * 1e3)}",
        lambda date: f"{round(date.timestamp() * 1e6)}",
        lambda date: f"{round(date.timestamp() * 1e6)}000",
    ],
)
def test_stamps_as_dates_or_epoch_counts(tmp_path, spell):
    start = datetime(2024, 2, 29, 23, 59, 59, tzinfo=timezone.utc)
    dates = [start + timedelta(milliseconds=301 * k) for k in range(8)]
    table = read(tmp_path, HEADER + "".join(f"\n{spell(date)},1,0,1" for date in dates))
    assert np.abs(table.data["t"] - [date.timestamp() for date in dates]).max() < 5e-7


@pytest.mark.parametrize("kept", range(1, len(ROWS[-1])))
def test_a_last_row_cut_anywhere_is_skipped_with_a_warning(tmp_path, kept):
    table = read(tmp_path, "\n".join([HEADER, *ROWS[:-1], ROWS[-1][:kept]]))
    assert contents(table) == expected(ROWS[:-1])
    assert "row 13" in table.warnings[0] and table.cut_rows == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (bytes(range(256)) * 4, "binary"),
        (b"PK\x03\x04" + b"x" * 50, "workbook"),
        ("\n".join(ROWS), "no header row"),
        (CLEAN.replace("bearing", "angle"), "no column 'bearing'"),
        (CLEAN.replace(HEADER, HEADER + ",range"), "two columns are named 'range'"),
        (CLEAN.replace("range", "range (furlong)"), "unknown unit 'furlong'"),
        (CLEAN.replace(ROWS[3], "0.75,3,nan,1"), "row 5, column 'bearing': 'nan'"),
        (CLEAN.replace(ROWS[3], "0.75,3,0.1,1e300"), "row 5, column 'range'.*beyond"),
        (CLEAN.replace(ROWS[3], "0.75,3"), "row 5, column 'bearing': an empty cell"),
        (CLEAN.replace(ROWS[3], "#N/A,3,0.1,1"), "row 5, column 't'"),
        (CLEAN.replace(ROWS[3], "01/02/2024 10:00,3,0.1,1"), "row 5.*date like"),
        (CLEAN.replace(ROWS[3], "0.75,3.5,0.1,1"), "row 5, column 'id'"),
        (CLEAN.replace(ROWS[3], "0.75,1.23457E+14,0.1,1"), "lost digits"),
        (CLEAN.replace(ROWS[3], f"0.75,{'x' * 257},0.1,1"), "256 characters"),
        (CLEAN.replace(ROWS[3], '0.75,"3,0.1,1'), "row 5: a stray quote"),
        (CLEAN.replace(".", ","), "row 2: 7 cells.*decimal commas"),
        (HEADER.replace(",", ";") + "\n0;1;0,5;2,5\n1;1;0,5;1.234\n", "row 3.*ambiguous"),
        (CLEAN + "9" * 2_000_000, "row 14: longer than"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_table_is_refused_in_one_line(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"table\.csv.*{cause}") as refusal:
        read(tmp_path, content)
    assert "\n" not in str(refusal.value)


def test_a_fault_far_down_is_named_by_its_row(tmp_path):
    rows = make_rows(9000)
    rows[8500] = "1,2,3,four"
    with pytest.raises(InputError, match="row 8504, column 'range'"):
        read(tmp_path, "\n".join(["title", "", HEADER, *rows]))


def test_ids_in_a_code_page_are_read_with_a_warning(tmp_path):
    table = read(tmp_path, f"{HEADER}\n0,Tür,0,1\n".encode("cp1252"))
    assert table.texts("id") == ["Tür"]
    assert "Windows-1252" in table.warnings[0]


def test_ids_as_spreadsheets_and_numpy_write_them():
    assert [parse_id(cell) for cell in ("7", " 7.0", "7,00", "+7", "7.000000e+00")] == [7] * 5
    assert [parse_id(cell) for cell in ("007", "4e10", "tag:7")] == ["007", "4e10", "tag:7"]
    assert parse_id(str(2**63 + 1)) == 2**63 + 1


@given(st.text("=+-@'#\" \t,;\n.17eanf`é", min_size=1, max_size=6) | st.integers(-(2**63), 2**63))
def test_a_written_id_reads_back_and_is_no_formula(tmp_path_factory, landmark):
    cell = format_id(landmark)
    table = read(tmp_path_factory.getbasetemp(), f"id,t,bearing,range\n{cell},0,0,1\n")
    assert table.texts("id") == [landmark]
    assert isinstance(landmark, int) or cell.removeprefix('"')[0] not in "=+-@\t"


DAMAGE = st.sampled_from(
    [*b'",;\t\n\r #.-e\0\xff', b"1e999", b"nan", b"\xff\xfe", b"t", b"(", b"2024-13-45T00:00:00"]
).map(lambda piece: bytes([piece]) if isinstance(piece, int) else piece)
EDITS = st.lists(
    st.tuples(st.integers(0, 400), st.integers(0, 30), DAMAGE | st.binary(max_size=4)), max_size=5
)


@settings(max_examples=400)
@given(st.sampled_from(list(FORMS)), EDITS)
def test_a_damaged_table_gives_finite_numbers_or_a_refusal(tmp_path_factory, form, edits):
    content = FORMS[form](CLEAN)
    content = content if isinstance(content, bytes) else content.encode()
    for start, length, piece in edits:
        content = content[:start] + piece + content[start + length :]
    with contextlib.suppress(InputError) if edits else contextlib.nullcontext():
        table = read(tmp_path_factory.getbasetemp(), content)
        assert edits or contents(table) == expected(ROWS)
        assert np.isfinite(table.data.rows()).all()
        assert (np.diff(table.data["t"]) >= 0).all()
