"""What some instruments do in their own way. All else is found without knowing the instrument."""

import re
from collections.abc import Iterable, Sequence
from itertools import takewhile

from bench.instruments.scan import Line
from bench.instruments.units import read_unit
from bench.tables.numbers import Mark, read_as
from bench.tables.rows import key_of

IN_AMPERES = ("Arbin",)
"""The formats whose current is in amperes even where its heading has no unit."""
FIXED_HEADINGS = {"ZPlot": ("Freq(Hz)", "Ampl", "Bias", "Time(Sec)", "Z'", "Z''")}
"""The headings of the formats that may leave them out."""

_SIGNATURES = {
    "Gamry": r"\AEXPLAIN|^ZCURVE\W+TABLE",
    "BioLogic": r"\A(EC|BT)-Lab ASCII|freq/Hz\W+Re\(Z\)/Ohm|Ewe/V",
    "Autolab": r"\A\W*Z60W|\AVERSION8\.0$|WE\(1\)\.|-Z'' \(Ω\).*-Phase \(°\)",
    "ZPlot": r"\A\W*(ZPLOT|ZPlot|ZView)",
    "Solartron": r"Impedance Magnitude \(Ohms\)|Impedance Real \(Ohms\)|Solartron",
    "CH Instruments": r"Instrument Model:\s+CHI",
    "VersaStudio": r"^Definition=Segment",
    "Parstat": r"Zre \(ohms\)",
    "Zahner": r"Zahner|Significance",
    "Ivium": r"^primary_data|Z1 ?/ohm",
    "PalmSens": r"neg\. Phase ?/",
    "Arbin": r"Data[_ ]Point.*Test[_ ]Time",
    "Neware": r"(DataPoint|Record (ID|Index|number)).*(Step|Cycle)",
    "Maccor": r"^Rec#?\W+(Cyc|Step)",
    "Basytec": r"\A~Resultfile from Basytec",
    "Novonix": r"^Novonix",
    "LeCroy": r"\ALECROY",
    "Yokogawa": r"^\W*HResolution\W",
    "LabVIEW": r"\ALabVIEW Measurement",
    "Siglent": r"^Model Number\W+SDS|^Record Length\W+Analog|^Source\W+CH\d.*\nSecond",
    "Tektronix": r"^Model\W+(MSO|DPO|MDO|TBS|TDS)|\A\W*Record Length",
    "Rigol": r"\AX\W+CH\d|tInc ?=|\ATime\(s\)\W+CH\dV",
    "Keysight": r"^x-axis\W|^XInc:",
    "PicoScope": r"^\w+\W+(Channel|Kanal|Canal) [A-H]\b.*\n\(",
    "Saleae": r"\ATime ?\[s\]\W+Channel \d",
}

_INTERVALS = (
    r"increment|xincrement|t?inc|xinc|dt|delta[xt]|hresolution|(sampl(e|ing)|time)(interval|period)"
)
_RATES = r"sampl(e|ing)(rate|frequency)|scanrate|rate"
_CHANNEL_UNITS = re.compile(r"vertical units?|y_unit_label|[vy]units?:?", re.IGNORECASE)
_SETTING = re.compile(r"([^=:]+)[=:]\s*(.+)")
_VALUE = re.compile(r"(?:CH\d:)?\s*([-+]?[\d.,]+(?:[eE][-+]?\d+)?)\s*(\S*)")


def format_of(head: str) -> str:
    """The family of instruments whose export begins like this."""
    found = (name for name, mark in _SIGNATURES.items() if re.search(mark, head, re.MULTILINE))
    return next(found, "table")


def settings_of(lines: Sequence[Line]) -> list[tuple[str, str]]:
    """Each name with the value after it in its cell, to its right, or else below it."""
    settings = []
    for line, below in zip(lines, [*lines[1:], None], strict=False):
        for column, cell in enumerate(line.row.cells):
            if column in line.numbers or not cell:
                continue
            if (parts := _SETTING.fullmatch(cell)) and parts[2].strip():
                settings.append((parts[1].strip(), parts[2]))
            elif _VALUE.fullmatch(line.row.at(column + 1)):
                settings.append((cell, " ".join(line.row.cells[column + 1 : column + 3])))
            elif below and column in below.numbers and 0 not in below.numbers:
                settings.append((cell, below.row.cells[column]))
    return settings


def sample_interval_s(settings: Iterable[tuple[str, str]], mark: Mark) -> float | None:
    """The time between samples that the settings state, as an interval or as a rate."""
    for name, text in settings:
        name, _, unit_text = name.partition("(") if "(" in name else name.partition("[")
        key = key_of(name)
        base = "s" if re.fullmatch(_INTERVALS, key) else "Hz" if re.fullmatch(_RATES, key) else ""
        parts = _VALUE.match(text)
        if not base or parts is None:
            continue
        value = read_as(parts[1], mark)
        if not _VALUE.fullmatch(parts[2]):  # A second number is the next channel's.
            unit_text = parts[2] or unit_text
        unit = read_unit(unit_text or base)
        if value and value > 0 and unit and unit.base == base:
            return value * unit.factor if base == "s" else 1 / (value * unit.factor)
    return None


def channel_units(lines: Sequence[Line]) -> list[str]:
    """The channels' units in order, where the settings list them, as for a current probe."""
    for cells in (line.row.cells for line in lines):
        units: list[str] = []
        for at in (at for at, cell in enumerate(cells) if _CHANNEL_UNITS.fullmatch(cell)):
            words = " ".join(takewhile(bool, cells[at + 1 :])).split()
            units += takewhile(read_unit, (word.rpartition(":")[2] for word in words))
        if units:
            return units
    return []


def start_s(settings: Iterable[tuple[str, str]], mark: Mark) -> float:
    """The time of the first sample, where the settings state it as a plain number."""
    for name, text in settings:
        if name.casefold() in ("start", "t0", "x0") and (parts := _VALUE.match(text)):
            unit = read_unit(parts[2])
            return (read_as(parts[1], mark) or 0.0) * (unit.factor if unit else 1.0)
    return 0.0
