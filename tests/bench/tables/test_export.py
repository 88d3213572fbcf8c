import csv
import io
import math
import re

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.errors import InputError
from bench.tables.export import defuse, restore, write_csv, write_workbook
from tests.bench.history.records import AT

AWKWARD = st.text("=+-@;,\t\r\n\"' a(", max_size=8)


def as_csv(headings, rows):
    text = io.StringIO()
    write_csv(text, headings, rows)
    return text.getvalue()


@given(AWKWARD, AWKWARD, AWKWARD)
def test_no_cell_is_a_formula_whichever_separator_a_spreadsheet_expects(heading, first, second):
    text = as_csv([heading, "b"], [[first, second], [[first, second], {first: second}]])
    for separator in ",;\t":
        for row in csv.reader(io.StringIO(text), delimiter=separator):
            assert not [cell for cell in row if re.match(r" *[-=+@]", cell)]


@given(AWKWARD)
def test_an_import_gets_the_text_back(text):
    assert restore(defuse(text)) == text


def test_numbers_and_times_stay_what_they_are():
    row = [-1.5, "-20", np.float64(0.1), np.int64(-3), math.nan, None, AT, ["low", "hot"], "=1+1"]
    assert as_csv("abcdefghi", [row]).splitlines()[1] == (
        "-1.5,-20,0.1,-3,,,2026-03-04T05:06:07.890123+00:00,low; hot,'=1+1"
    )


def test_a_file_tells_excel_that_it_is_utf8(tmp_path):
    write_csv(tmp_path / "a.csv", ["Ω"], [])
    assert (tmp_path / "a.csv").read_bytes() == b"\xef\xbb\xbf\xce\xa9\n"


def test_a_workbook_keeps_text_as_text(tmp_path):
    row = ["0001", "=1+1", "a\x07", 1.5, AT.replace(microsecond=0)]
    write_workbook(tmp_path / "a.xlsx", "abcde", [row])
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active[2]
    assert [cell.data_type for cell in cells] == ["s", "s", "s", "n", "d"]
    assert [str(c.value) for c in cells] == [
        "0001",
        "=1+1",
        "a\ufffd",
        "1.5",
        "2026-03-04 05:06:07",
    ]


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    (tmp_path / "a.csv").mkdir()
    with pytest.raises(InputError, match=r"a\.csv: cannot be written"):
        write_csv(tmp_path / "a.csv", ["a"], [])
