"""What a column's heading says: the quantity, its unit and its sign."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from bench.instruments.units import Unit, is_unread_unit, read_unit
from bench.tables.numbers import is_number

Quantity = Literal[
    "time",
    "index",
    "frequency",
    "z_real",
    "z_imag",
    "z_modulus",
    "z_phase",
    "cell",
    "shunt",
    "voltage",
    "current",
    "channel",
    "charge",
]

_Z = "(z|impedance|impedanz)"
_NAMES: dict[Quantity, str] = {
    "time": r"t|x|xaxis|xvalue|(test|total|elapsed|run|prog|rel|relative|step|abs|absolute|date)?"
    r"time(stamp)?|elapsed|zeit|temps|tiempo|tempo|время|时间",
    "index": r"index|idx|n|no|nr|number|pt|points?|samples?(no|number|index)?|data ?point|record",
    "frequency": r"f|freq|frequency|frequenz|frequence|frecuencia|(applied|ac)freq(uency)?|频率",
    "z_real": rf"{_Z}(\'|1|r|re|real|prime)|(re|real)(part)?{_Z}?|r|rs|resistance|realteil",
    "z_imag": rf"{_Z}(\'\'|2|i|im|img|imag|imaginary|doubleprime)|(im|img|imag|imaginary)(part)?"
    rf"{_Z}?|xs|reactance|imaginarteil",
    "z_modulus": rf"{_Z}(mod|mag|abs|modulus|magnitude)?|(mod|mag|abs|modulus|magnitude){_Z}?",
    "z_phase": rf"{_Z}?(phase|phz|phi|theta|θ|φ|angle)(angle|shift)?(of)?{_Z}?",
    "shunt": r".*shunt.*|[uv]?(sense|rs|sh)",
    "cell": r"[uve]?(cell|cap|capacitor|dut|terminal|bat|batt)(voltage|[uv])?|eweece",
    "current": r"i|im|cur|curr|(we1|cell|load|measured)?current(measured)?|strom|courant|电流",
    "voltage": r"[uve]|ewe|vf|vol|(we1|measured)?(voltage|potential)(measured)?|spannung|tension"
    r"|电压",
    "channel": r"(ch|chan|channel|kanal|canal|c|ai|dev\dai|voltage|ref|math)([a-h]|\d+)v?|value"
    r"|reading",
}
_UNIT_OF: dict[Quantity, tuple[str, ...]] = {
    "time": ("s",),
    "index": ("#",),
    "frequency": ("Hz",),
    "z_real": ("ohm",),
    "z_imag": ("ohm",),
    "z_modulus": ("ohm",),
    "z_phase": ("deg",),
    "cell": ("V",),
    "shunt": ("V", "A"),
    "voltage": ("V",),
    "current": ("A", "V"),
    "channel": ("V",),
    "charge": ("Ah",),
}
_BY_UNIT: dict[str, Quantity] = {
    "s": "time",
    "#": "index",
    "Hz": "frequency",
    "V": "channel",
    "A": "current",
    "Ah": "charge",
}
# Names that also stand for other things: R for U/I, and without a unit, Cap for a capacity.
_LOOKALIKE = re.compile(r"rs?|xs|resistance")
_LOOKALIKE_IF_BARE = re.compile(r"[txe]|cap")
_SPELLED_OUT = re.compile(r"m?(volts?|amps?|amperes?)", re.IGNORECASE)
_PRIMES = str.maketrans(
    {"′": "'", "\u2019": "'", "`": "'", '"': "''", "”": "''", "−": "-", "–": "-"}
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{]([^()\[\]]*)[)\]}]")
_SPICE = re.compile(r"([vi])\((?![munμ]?(?:v|volts?|a|amps?)\))\w+\)", re.IGNORECASE)  # v(node)
_JOINED = re.compile(r"(.+?)((?:[kmMuμ]?(?:Ohms?|Ω|Hz|V|A))|[MU]s)")  # fkHz, shuntmV, timeMs
_TRACE = re.compile(r"^trace ?\d*[: ]+", re.IGNORECASE)
# What a code page without Ω makes of it.
_GARBLED_OHM = re.compile(r"^([kmM]?)(?:[?OW\ufffd]|Î©|â„¦)$")
_NEGATED = re.compile(r"\s*(-|neg(ative)?(?![a-z])|neg(?=[zi])|minus)", re.IGNORECASE)
_NOT_IMPEDANCES = ("Y", "M", "C", "Permittivity", "Conductivity", "Resistivity")
_LONGEST = 100


@dataclass(frozen=True)
class Heading:
    """`unit` is None if `unit_text` is empty or not understood.

    An `exact` heading names its quantity. Any other only has its unit, or a name like it.
    """

    text: str
    quantity: Quantity | None = None
    unit_text: str = ""
    unit: Unit | None = None
    negated: bool = False
    exact: bool = False

    @property
    def factor(self) -> float:
        """What takes the column's numbers to the quantity itself, in SI units or degrees."""
        return (self.unit.factor if self.unit else 1.0) * (-1 if self.negated else 1)


@lru_cache(maxsize=1024)
def named_quantity(name: str) -> Quantity | None:
    """The quantity that a name without its unit stands for."""
    key = _key(name)
    return next((q for q, names in _NAMES.items() if re.fullmatch(names, key)), None)


def _key(name: str) -> str:
    name = unicodedata.normalize("NFKD", name[:_LONGEST].translate(_PRIMES)).replace("′", "'")
    name = _NEGATED.sub("", name, 1) if _NEGATED.match(name) else name
    return re.sub(r"[^\w']|_", "", name).casefold()


@lru_cache(maxsize=1024)
def read_heading(text: str, unit_text: str = "") -> Heading:
    """A heading such as `-Im(Z)/Ohm`, `Time (ms)` or `shunt_mv`. A row of units may add one."""
    name, own_unit = _split(
        _TRACE.sub("", text[:_LONGEST].translate(_PRIMES).lstrip("#% ").strip())
    )
    unit_text = (own_unit or unit_text).strip(" ()[]{}")
    if name in ("omega", "Omega", "ω", "w") and not unit_text:
        unit_text = "rad/s"
    quantity, unit = named_quantity(name), read_unit(unit_text)
    if quantity and _UNIT_OF[quantity] == ("ohm",):
        unit = read_unit(_GARBLED_OHM.sub(r"\1ohm", unit_text))
    if unit and (quantity is None or unit.base not in _UNIT_OF[quantity]):
        # The unit outranks the name: PicoScope can head a column of milliseconds "Frequency".
        if unit.base == "ohm" and name.casefold().lstrip("-") == "x":
            quantity = "z_imag"
        elif unit.base == "#" and quantity is None and name:
            unit = None  # Gamry marks any whole number so.
        else:
            quantity = _BY_UNIT.get(unit.base)
    elif unit is None and is_unread_unit(unit_text):
        quantity = None
    exact = _is_exact(name, unit_text, quantity)
    return Heading(text, quantity, unit_text, unit, bool(_NEGATED.match(name)), exact)


def _is_exact(name: str, unit_text: str, quantity: Quantity | None) -> bool:
    if not name:
        return bool(_SPELLED_OUT.fullmatch(unit_text))
    key = _key(name)
    if quantity not in _NAMES or quantity == "channel" or not re.fullmatch(_NAMES[quantity], key):
        return False
    if "|" in name:  # |I| is the amplitude of an impedance's test signal.
        return quantity == "z_modulus"
    return not (_LOOKALIKE.fullmatch(key) or (not unit_text and _LOOKALIKE_IF_BARE.fullmatch(key)))


def _split_bracketed(name: str, inside: str) -> tuple[str, str]:
    """What stands in brackets is the unit, but for these."""
    if inside in ("a", "b") and "'" in name:  # ZPlot's Z'(a) and Z''(b)
        return name, ""
    if name in ("X", "Y") and named_quantity(inside) == "channel":  # Rigol's X(CH1)
        return inside, ""
    if name.casefold().lstrip("-") in ("re", "im") and inside in _NOT_IMPEDANCES:
        return "", ""
    return name, inside


def _split(text: str) -> tuple[str, str]:
    """The name and the unit."""
    if text == "ω":  # Folded to one case, it would be taken for Ω.
        return text, ""
    if read_unit(text) and not named_quantity(text):
        # Ns and Pa are not how anyone writes nanoseconds and picoamperes.
        return (text, "") if re.fullmatch("[A-Z][sav]", text) else ("", text)
    if spice := _SPICE.fullmatch(text):
        return ("", "A") if spice[1] in "iI" else ("", "V")
    if (parts := _BRACKETED.fullmatch(text)) and parts[2].casefold() != "z":
        return _split_bracketed(parts[1], parts[2])
    name, slash, unit = text.partition("/")
    if slash and (read_unit(unit) or (named_quantity(name) and not named_quantity(text))):
        return name.strip(), unit.strip()
    parts = re.fullmatch(r"(.+?)(?:[ _,]+in)?[ _,#]+([^ _,#]+)", text)
    if parts and read_unit(parts[2]) and not is_number(parts[1]):  # "10 A" is a setting.
        is_letter = named_quantity(text) == "channel" and parts[2].casefold() in "ah"
        if not is_letter:  # "Channel A" is not in amperes.
            return parts[1], parts[2]
    parts = _JOINED.fullmatch(text)
    if parts and named_quantity(parts[1]) and named_quantity(text) in (None, "shunt"):
        return parts[1], parts[2]
    return text, ""
