"""How large a workbook's sheets are, counted in their XML, far quicker than they can be read."""

import re
from typing import BinaryIO, NamedTuple

_DATA = re.compile(rb"<(\w{1,20}:|)sheetData\b")
_ROW_NUMBER = re.compile(rb"""[^>]*?\sr=["'](\d{1,7})["']""")


class SheetSize(NamedTuple):
    """Down to the last value, since a format is often given to a million empty rows below it."""

    rows: int
    cells: int
    last_row: int | None


def sheet_sizes(file: BinaryIO) -> dict[str, SheetSize]:
    """Of each visible sheet, by its name. The workbook's texts are not loaded for this."""
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(file, read_only=True, keep_links=False)
    reader.read_manifest()
    reader.read_workbook()
    return {
        sheet.name: _size(reader.archive.read(part.target))
        for sheet, part in reader.parser.find_sheets()
        if sheet.state == "visible" and part.target in reader.valid_files
    }


def _size(xml: bytes) -> SheetSize:
    prefix = found[1] if (found := _DATA.search(xml)) else b""
    end = max(0, *(xml.rfind(b"</%s%s" % (prefix, tag)) for tag in (b"v>", b"is>")))
    cells = sum(xml.count(b"<%sc%c" % (prefix, after), 0, end) for after in b" />")
    row = b"<%srow" % prefix
    number = _ROW_NUMBER.match(xml, xml.rfind(row, 0, end)) if end else None
    return SheetSize(xml.count(row, 0, end), cells, int(number[1]) if number else None)
