"""Files that are small on disk, or few in rows, and would take minutes to read."""

import io
import zipfile

import openpyxl
import pytest

from bench.errors import InputError
from bench.instruments import scan
from bench.instruments.readings import read_tables
from bench.specs.batch import read_batch
from bench.tables import rows, workbook
from bench.tables.workbook import read_workbook

SHEET = "xl/worksheets/sheet1.xml"
HEADINGS = "serial,batch,slot,part,measured_at,slope,appraiser,value"
ONE_CELL = b"<row><c><v>1</v></c></row>"


def write_book(path, below, state="visible", prefix=b""):
    """A sheet with one cell to test, and then these rows of XML."""
    book = openpyxl.Workbook()
    book.active.append(["serial", "batch", "slot"])
    book.active.append(["A1", "L", 3])
    if state != "visible":
        book.active.sheet_state = state
        book.active = book.create_sheet("cells")
        book.active.append(["serial"])
    book.save(made := io.BytesIO())
    with zipfile.ZipFile(made) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            xml = old.read(name)
            if name == SHEET:
                xml = xml.replace(b"</sheetData>", below + b"</sheetData>")
                if prefix:
                    xml = xml.replace(b"<", b"<x:").replace(b"<x:/", b"</x:")
                    xml = xml.replace(b"xmlns=", b"xmlns:x=")
            new.writestr(name, xml)
    return path


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("oversized")
    (folder / "commas.csv").write_text(f"{HEADINGS}\nA1,L,3,p,2025-03-01,9,x,1{',' * 30_000_000}\n")
    write_book(folder / "long.xlsx", ONE_CELL * 900_000)
    return folder


@pytest.fixture
def nothing_is_read(monkeypatch):
    def fail(*_, **__):
        pytest.fail("the cells were read before the file was refused")

    monkeypatch.setattr(openpyxl, "load_workbook", fail)
    monkeypatch.setattr(rows, "trim", fail)


@pytest.mark.usefixtures("nothing_is_read")
@pytest.mark.parametrize("name", ["long.xlsx", "commas.csv"])
@pytest.mark.parametrize("command", ["qa", "import", "gauge", "analyze", "eis", "fit", "inspect"])
def test_each_command_refuses_at_once_and_names_the_limit(capbench, lab, files, command, name):
    more = {"qa": ("--rig", lab.rig, "--part", lab.part, "--direct"), "analyze": ("--shunt-ohm", 1)}
    store = ("--store", lab.store) if command in ("qa", "import") else ()
    refused = capbench(command, files / name, *more.get(command, ()), *store)
    limit = "1 MiB" if name.endswith("csv") else "100,000" if command == "qa" else "300,000"
    assert (refused.code, f"limit of {limit}" in refused.err) == (2, True), refused.err


@pytest.mark.usefixtures("nothing_is_read")
@pytest.mark.parametrize(
    "body", ["\n" * 2_600_000, ("," * 999 + "\n") * 26_000], ids=["lines", "cells"]
)
def test_a_table_of_too_many_empty_lines_or_cells_is_refused(tmp_path, body):
    (path := tmp_path / "batch.csv").write_text(f"{HEADINGS}\n{body}")
    with pytest.raises(InputError, match="limit of 2,500,000 lines or 25,000,000 cells"):
        read_batch(path)


@pytest.mark.parametrize(("length", "is_refused"), [(2**20, False), (2**20 + 1, True)])
@pytest.mark.parametrize("before", [0, 1, 2**20 - 1])
@pytest.mark.parametrize("ending", ["", "\n"])
def test_a_long_line_is_found_wherever_it_lies(tmp_path, length, is_refused, before, ending):
    text = "\n" * before + "x" * length + ending
    if is_refused:
        with pytest.raises(InputError, match=f"line {before + 1}: longer than"):
            rows.refuse_oversized(text, tmp_path)
    else:
        assert rows.refuse_oversized(text, tmp_path) is None


def test_only_the_cells_outside_a_captures_table_count(tmp_path, monkeypatch):
    monkeypatch.setattr(scan, "MAX_SPLIT_CELLS", 1000)
    table = "t (s),u (V)\n" + "".join(f"{n}.5,2.5\n" for n in range(20_000))
    (path := tmp_path / "capture.csv").write_text(table)
    assert len(read_tables(path)[0].lines) == 20_000
    path.write_text(table + ("," * 500 + "\n") * 3)
    with pytest.raises(InputError, match="limit of 1,000 cells"):
        read_tables(path)


@pytest.mark.usefixtures("nothing_is_read")
@pytest.mark.parametrize(
    ("below", "prefix", "limit"),
    [
        (ONE_CELL * 300_000, b"x:", "300,000 rows"),
        (b"<row>" + b"<c/>" * 5_000_000 + b"<c><v>1</v></c></row>", b"", "5,000,000 cells"),
    ],
    ids=["rows", "cells"],
)
def test_a_workbook_is_measured_however_its_xml_is_written(tmp_path, below, prefix, limit):
    with pytest.raises(InputError, match=limit):
        read_workbook(write_book(tmp_path / "book.xlsx", below, prefix=prefix))


def test_cells_far_to_the_right_count_with_the_empty_ones_before_them(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_CELLS", 5000)
    below = b"".join(b'<row r="%d"><c r="XFD%d"><v>1</v></c></row>' % (n, n) for n in range(3, 9))
    with pytest.raises(InputError, match="5,000 cells"):
        read_workbook(write_book(tmp_path / "book.xlsx", below))


@pytest.mark.parametrize("prefix", [b"", b"x:"])
def test_formatted_empty_rows_below_a_table_are_not_read(tmp_path, monkeypatch, prefix):
    monkeypatch.setattr(workbook, "MAX_CELLS", 6)
    path = write_book(tmp_path / "book.xlsx", b'<row><c s="0"/></row>' * 400_000, prefix=prefix)
    assert [row.serial for row in read_batch(path).rows] == ["A1"]


def test_a_hidden_sheet_may_be_of_any_length(tmp_path):
    path = write_book(tmp_path / "book.xlsx", ONE_CELL * 400_000, state="hidden")
    assert list(read_workbook(path)) == ["cells"]
