"""Neware's files, written here record by record, of a 10 F, 50 mΩ cell discharged at 1 A."""

import struct
import sys
import zipfile
from datetime import UTC, datetime, timedelta

import pytest

from bench.errors import InputError
from bench.instruments.discharge import read_log

RANGE_MA = 6000  # On this range one count is 0.1 mA.
HOLD, DISCHARGE = 3, 2


def records():
    """Number, step, status; then ms, 0.1 mV and counts; counts × s of charge; and the date."""
    rows = [(1, HOLD, ms, 2.5, 0, 0) for ms in range(0, 10_001, 100)]
    rows += [(2, DISCHARGE, ms, 2.45 - ms / 1e4, -10_000, 10 * ms) for ms in range(0, 20_000, 100)]
    for number, (step, status, ms, u_v, counts, charge) in enumerate(rows, start=1):
        at = datetime(2026, 3, 31, tzinfo=UTC) + timedelta(seconds=10 * step + ms / 1e3)
        readings = struct.pack("<Qii", ms, round(u_v * 1e4), counts)
        rest = struct.pack("<4qH5B", 0, charge, 0, 0, *at.timetuple()[:6])
        yield number, step, status, readings, rest


def nda(path):
    """Version 29: a head, then records of 86 bytes."""
    body = b"".join(
        struct.pack("<2sIIHBx16s8x39sxi4x", b"U", number, 0, step, status, *parts, RANGE_MA)
        for number, step, status, *parts in records()
    )
    path.write_bytes(b"NEWARE20260331\x1d".ljust(1024, b"\0") + body)
    return path


def ndax(path):
    """An archive with a data.ndc of version 2: a head, then records of 94 bytes."""
    body = b"".join(
        struct.pack("<8sIIBB5x16s4x39si8x", b"U\0\1\2", number, 0, step, status, *parts, RANGE_MA)
        for number, step, status, *parts in records()
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data.ndc", b"\1\0\2".ljust(517, b"\0") + body)
    return path


@pytest.mark.parametrize("made", [nda, ndax])
def test_a_neware_file_is_read_whatever_its_name(capbench, tmp_path, made):
    path = made(tmp_path / "CELL.BIN")
    found = capbench("discharge", path, "--rated-v", 2.5, "--json").json
    assert (found["c_f"], found["esr_ohm"]) == pytest.approx((10, 0.05), rel=0.01)
    assert not read_log(path).flags
    assert capbench("inspect", path, "--json").json["format"] == "Neware"


def test_a_neware_file_without_records_is_refused(tmp_path):
    path = nda(tmp_path / "cell.nda")
    path.write_bytes(path.read_bytes()[:1030])
    with pytest.raises(InputError, match=r"damaged, empty.* export it from BTSDA"):
        read_log(path)


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "NewareNDA.NewareNDA", None)
    with pytest.raises(InputError, match="pip install NewareNDA"):
        read_log(ndax(tmp_path / "cell.ndax"))


@pytest.mark.parametrize(
    ("start", "advice"),
    [(b"BIO-LOGIC MODULAR FILE\x1a", r"EC-Lab.*\.mpt"), (b"\0\1\0\0Standard Jet DB", "Arbin")],
)
def test_a_format_that_is_not_read_is_named_with_its_export(tmp_path, start, advice):
    (path := tmp_path / "cell").write_bytes(start + bytes(200))
    with pytest.raises(InputError, match=advice):
        read_log(path)
