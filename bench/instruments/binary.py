"""Cyclers' own binary files: Neware's are read, and others are named with the way to export.

BioLogic's .mpr is not read because the libraries that read it are all GPL.
"""

import zipfile
from pathlib import Path

import numpy as np

from bench.core.arrays import Array
from bench.errors import InputError
from bench.tables.text import first_bytes
from bench.tables.workbook import MAX_UNPACKED_BYTES

_NOT_READ = {
    b"BIO-LOGIC MODULAR FILE": "BioLogic's binary .mpr file; export it from EC-Lab or BT-Lab as "
    "text (.mpt)",
    b"\x00\x01\x00\x00Standard Jet DB": "an Access database, as Arbin's .res files are; export it "
    "as .xlsx or CSV",
}
_EXPORT = "export it from BTSDA as CSV or .xlsx"
_NEWARE_HEADINGS = {
    "Time": "Step time (s)",
    "Voltage": "Voltage (V)",
    "Current(mA)": "Current (mA)",
    "Charge_Capacity(mAh)": "Charge (mAh)",
    "Discharge_Capacity(mAh)": "Discharge (mAh)",
}


def binary_columns(path: Path) -> tuple[str, dict[str, Array]] | None:
    """A binary file's format, and its columns by their headings. None for text or a workbook."""
    start = first_bytes(path, 32)
    for mark, what in _NOT_READ.items():
        if start.startswith(mark):
            raise InputError.at(path, f"this is {what}")
    if start.startswith(b"NEWARE") and b"\x00" in start:
        return "Neware", _neware_columns(path, is_archive=False)
    if start.startswith(b"PK") and _is_ndax(path):
        return "Neware", _neware_columns(path, is_archive=True)
    return None


def _is_ndax(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            sizes = {member.filename: member.file_size for member in archive.infolist()}
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False
    if "data.ndc" in sizes and sum(sizes.values()) > MAX_UNPACKED_BYTES:
        raise InputError.at(path, f"unpacks to over {MAX_UNPACKED_BYTES // 2**20} MiB; {_EXPORT}")
    return "data.ndc" in sizes


def _neware_columns(path: Path, is_archive: bool) -> dict[str, Array]:
    try:
        from NewareNDA.NewareNDA import read_nda
        from NewareNDA.NewareNDAx import read_ndax
    except ImportError:
        fix = f"run `pip install NewareNDA` where capbench is installed, or {_EXPORT}"
        raise InputError.at(path, f"Neware's binary files need a library; {fix}") from None
    try:
        # Its own `read` goes by the file's name, and only in lower case.
        records = (read_ndax if is_archive else read_nda)(str(path), software_cycle_number=False)
        columns = {new: records[old].to_numpy(np.float64) for old, new in _NEWARE_HEADINGS.items()}
        stamps = records["Timestamp"]
        columns["Timestamp (s)"] = (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy()
    except Exception:  # NewareNDA lets through whatever struct, zipfile and pandas raise.
        problem = "this Neware file is damaged, empty, or of a version that NewareNDA cannot read"
        raise InputError.at(path, f"{problem}; {_EXPORT}") from None
    return columns
