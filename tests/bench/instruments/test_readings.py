import contextlib

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.errors import InputError
from bench.instruments import scan
from bench.instruments.capture import Wiring, read_traces
from bench.instruments.discharge import read_log
from bench.instruments.headings import read_heading
from bench.instruments.inspection import inspect_file
from bench.instruments.readings import Hints, read_tables
from bench.instruments.spectrum import read_spectra
from bench.instruments.table_cells import read_clock
from bench.tables import text

ROWS = [f"{n / 8},{n / 4},{-n / 2}" for n in range(4000)]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("readings") / "data.csv"


def table_in(file, *lines, hints=Hints()):  # noqa: B008
    file.write_text("\n".join(lines) + "\n", encoding="utf-8")
    return read_tables(file, hints)[0]


def values(table):
    return np.column_stack([table.in_si(column) for column in table.columns])


@pytest.mark.parametrize(
    ("heading", "quantity", "factor"),
    [
        ("Z'", "z_real", 1),
        ("Z''", "z_imag", 1),
        ("Z″ [kΩ]", "z_imag", 1e3),
        ("−Z'' (mΩ)", "z_imag", -1e-3),
        ("-Im(Z)/Ohm", "z_imag", -1),
        ("minus_z_imag_ohm", "z_imag", -1),
        ("Zreal (MOhm)", "z_real", 1e6),
        ("X (Ω)", "z_imag", 1),
        ("|Z|", "z_modulus", 1),
        ("neg. Phase / °", "z_phase", -1),
        ("freq. /kHz", "frequency", 1e3),
        ("f (mHz)", "frequency", 1e-3),
        ("ω (rad/s)", "frequency", 1 / (2 * np.pi)),
        ("Time in µs", "time", 1e-6),
        ("TIME (MS)", "time", 1e-3),
        ("Test Time (min)", "time", 60),
        ("shunt_mv", "shunt", 1e-3),
        ("Channel A", "channel", 1),
        ("<I>/mA", "current", 1e-3),
        ("dV/dt(V/s)", None, 1),
        ("Capacity(mAh)", "charge", 1e-3),
        ("Cap. [Ah]", "charge", 1),
        ("(Q-Qo)/mA.h", "charge", 1e-3),
        ("mAmp-hr", "charge", 1e-3),
        ("Current#mA", "current", 1e-3),
        ("Cap (F)", None, 1),
        ("Cap. (mAh/g)", None, 1),
        ("T (°C)", None, 1),
        ("E [Wh]", None, 1),
        ("Ns", None, 1),
        ("10 A", None, 1),
    ],
)
def test_a_heading_gives_quantity_unit_and_sign(heading, quantity, factor):
    read = read_heading(heading)
    assert (read.quantity, read.factor) == (quantity, pytest.approx(factor))


@pytest.mark.parametrize("heading", ["Z' (Ohm.cm²)", "Z' (MOHM)", "Time (div)", "Z'/Ohm cm2"])
def test_a_unit_that_is_not_understood_is_refused(file, heading):
    table = table_in(file, f"{heading},f", "1.5,2", "3.5,4")
    with pytest.raises(InputError, match=r"the unit .* is not understood"):
        table.in_si(table.columns[0])


@pytest.mark.parametrize(
    ("cell", "seconds"),
    [
        ("0:00:01.250", 1.25),
        ("100:00:00", 360_000),
        ("2d 01:00:00,5", 176_400.5),
        ("1 day, 0:00:01", 86_401),
        ("0:01:02:500", 62.5),
        ("02:03.4", 123.4),
        ("2026-03-31T00:00:02.000001+00:00", 2.000001),
        ("3/31/2026 12:00:01 AM", 1),
        ("31-Mar-26 1:00:02 PM", 46_802),
        ("0d 00:00:1.50999999046326", 1.51),
        ("12:30", None),
    ],
)
def test_a_clock_is_read_as_seconds(cell, seconds):
    assert read_clock(cell) == pytest.approx(seconds)


@given(
    numbers=st.lists(st.floats(-1e12, 1e12), min_size=9, max_size=9),
    count=st.sampled_from([3, 47, 49, 50, 200]),
    style=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), ("  ", "."), (" ", ",")]
    ),
    spelling=st.sampled_from(["{:.6e}", "{:+.9E}", "{:.5f}", '"{:.5f}"']),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n", "\n\n"]),
    above=st.sampled_from([[], ["Run 7 at 25 °C", ""], ["Gain|10", "Points|3", "||"]]),
    below=st.sampled_from([[], [""], ["End of data"], ["Mean|1|2"]]),
    trailing=st.booleans(),
)
def test_any_way_of_saving_gives_the_same_numbers(
    file, numbers, count, style, spelling, encoding, line_end, above, below, trailing
):
    separator, mark = style
    cells = [[spelling.format(numbers[(3 * n + c) % 9]) for c in range(3)] for n in range(count)]
    rows = ["|".join(row).replace(".", mark) + "|" * trailing for row in cells]
    content = line_end.join([*above, "t/µs|U/V|I/A", *rows, *below]).replace("|", separator)
    file.write_bytes(content.encode(encoding))
    expected = [[float(cell.strip('"')) for cell in row] for row in cells] * np.array([1e-6, 1, 1])
    np.testing.assert_array_equal(values(read_tables(file)[0]), expected)


WORDS = ["1", "-2.5", "3,5", "1e308", "0", "", "inf", "nan", "1:02:03", "x", '"', "#", "(ms)", "Hz"]
WORDS += ["t", "CH1", "CH2", "f", "Z'", "Z''", "phase", "|Z|", "index", "dt=1", "\x00"]
WORDS += ["U/V", "I/A", "Q/Ah", "Current", "Date", "Time"]


@given(
    rows=st.lists(
        st.tuples(st.lists(st.sampled_from(WORDS), max_size=4), st.sampled_from([1, 1, 60])),
        max_size=6,
    ),
    separator=st.sampled_from(",;\t "),
)
def test_nonsense_is_read_or_refused_and_never_crashes(file, rows, separator):
    file.write_text("".join(f"{separator.join(row)}\n" * count for row, count in rows))
    for reader in (inspect_file, read_spectra, read_log, lambda f: read_traces([f], Wiring(1))):
        with contextlib.suppress(InputError):
            reader(file)


@pytest.mark.parametrize("row", [0, 1, 30, 2500, 3999])
def test_a_damaged_cell_is_named_by_its_line(file, row):
    rows = [*ROWS[:row], "1.5,2.o,3.5", *ROWS[row + 1 :]]
    with pytest.raises(InputError, match=rf"line {row + 2}: '2.o' in 'U' is not a number"):
        values(table_in(file, "t,U,I", *rows))


@pytest.mark.parametrize("spelling", ["{} s", "({})", "{}-"])
def test_a_column_that_is_misspelled_throughout_is_named(file, spelling):
    rows = [spelling.format(n / 8) + ",2.5,1.5" for n in range(20)]
    with pytest.raises(InputError, match=r"line 2: .* in 't' is not a number"):
        values(table_in(file, "t,U,I", *rows))


@pytest.mark.parametrize("row", [0, 20])
def test_a_row_that_begins_with_a_word_is_left_out_aloud(file, row):
    table = table_in(file, "t,U,I", *ROWS[:row], "about 1,2.5,3.5", *ROWS[row:20])
    assert f"line {row + 2} is not a row" in table.flags[0].message


def test_a_row_with_too_many_cells_is_refused(file):
    with pytest.raises(InputError, match=r"line 3002: .* more cells"):
        values(table_in(file, "t,U,I", *ROWS[:3000], "1.5,2,5,3.5", *ROWS[3000:]))


def test_empty_cells_and_a_cut_last_line_are_missing_values(file):
    table = table_in(file, "t,U,I", *ROWS[:2000], "1,,3", "", ",,", *ROWS[2000:], "9,8")
    assert len(table.lines) == 4002
    assert np.argwhere(np.isnan(values(table))).tolist() == [[2000, 1], [4001, 2]]
    assert table.lines[[0, 2000, 2001, -1]].tolist() == [2, 2002, 2005, 4005]


def test_repeated_headings_continue_a_table_and_other_text_is_reported(file):
    table = table_in(file, "t,U,I", *ROWS[:99], "t,U,I", *ROWS[99:200], "paused", *ROWS[200:300])
    assert values(table)[:, 0].tolist() == [n / 8 for n in range(300)]
    assert "line 203 is not a row of numbers" in table.flags[0].message


def test_lines_are_whole_across_blocks(file, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 1001)
    for encoding, line_end in (
        ("utf-16", "\r\n"),
        ("utf-8", "\r\n"),
        ("utf-8", "\r"),
        ("utf-8", "\r\r\n"),
    ):
        file.write_bytes(line_end.join(["t/µs,U,I", *ROWS[:900]]).encode(encoding))
        table = read_tables(file)[0]
        assert table.columns[1].values.tolist() == [n / 4 for n in range(900)]
        assert table.lines[-1] == 901


def test_a_mark_in_doubt_is_asked_for(file):
    lines = "t\tU", "1,250\t2,500", "2,250\t2,400"
    with pytest.raises(InputError, match="--decimal"):
        table_in(file, *lines)
    assert values(table_in(file, *lines, hints=Hints(mark=",")))[0].tolist() == [1.25, 2.5]


def test_row_numbers_without_a_heading_do_not_shift_the_headings(file):
    table = table_in(file, '"f" "Zre" "Zim"', '"1" 10.5 2.5 -3.5', '"2" 5.5 2.6 -4.5')
    assert table.holding("frequency")[0].values.tolist() == [10.5, 5.5]


def test_a_workbooks_table_is_found_on_any_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Operator", "night shift"])
    sheet = book.create_sheet("Data")
    for row in (["Log"], [], [None, "Time (ms)", "U (V)"], *([None, n, n / 4] for n in range(5))):
        sheet.append(row)
    book.save(tmp_path / "log.xlsx")
    table = read_tables(tmp_path / "log.xlsx")[0]
    assert (table.sheet, values(table)[-1].tolist()) == ("Data", [0.004, 1.0])


def test_columns_keep_the_files_units_unless_they_give_their_own(file):
    table = table_in(
        file, "a (ms),b,c (mV)", "1,2,3", "2,3,4", hints=Hints(("time", "_", "cell/V"))
    )
    assert values(table)[0].tolist() == [0.001, 3]


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (b"", "no table of numbers"),
        (b"just words\n", "no table of numbers"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x01", "binary"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"1," * 2**20, "a line is longer"),
    ],
    ids=range(5),
)
def test_a_file_that_holds_no_table_says_so(file, content, problem):
    file.write_bytes(content)
    with pytest.raises(InputError, match=problem):
        read_tables(file)


@pytest.mark.parametrize(
    ("module", "limit"),
    [(text, "MAX_STREAMED_BYTES"), (scan, "MAX_NUMBERS"), (scan, "MAX_IRREGULAR_LINES")],
)
def test_a_file_past_a_limit_is_refused(file, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 20)
    with pytest.raises(InputError, match="the limit of"):
        table_in(file, *ROWS)


@pytest.mark.parametrize(
    ("name", "maker", "rows", "sample_s", "first"),
    [
        ("rigol_ds2072a_2ch.csv", "Rigol", 1400, 5e-6, 0.024),
        ("rigol_ds1102e_2ch.csv", "Rigol", 600, 2e-6, -1.28),
        ("tek_mso64.csv", "Tektronix", 5000, 4e-11, -0.148),
        ("keysight_2ch.csv", "Keysight", 2000, 1e-6, 0.13996231),
        ("picoscope_2ch.csv", "PicoScope", 7817, 2.56e-6, 0.00012207),
        ("picoscope_2ch_german.txt", "PicoScope", 50, 2.62144e-3, 2.986236),
    ],
)
def test_real_scope_files(samples, name, maker, rows, sample_s, first):
    found = inspect_file(samples / "scope" / name)
    assert (found.format, found.rows) == (maker, rows)
    assert found.sample_s == pytest.approx(sample_s, rel=1e-3)
    assert read_tables(samples / "scope" / name)[0].holding("channel")[0].values[0] == first
