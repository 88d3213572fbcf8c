"""Units as instruments spell them."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

_PREFIXES = {"": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "g": 1e9}
_PREFIXES |= {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "kilo": 1e3, "meg": 1e6, "mega": 1e6}
_BASES = {
    "s": "s|secs?|seconds?|sekunden?",
    "V": "v|vdc|volts?",
    "A": "a|adc|amps?|amperes?",
    "Ah": "(?:a|amps?|amperes?)[ .·*_-]?(?:h|hrs?|hours?)",
    "ohm": "ω|ohms?",
    "Hz": "hz|hertz|sa/s|s/s|sps",
}
_UNPREFIXED = {
    r"min|mins|minutes?": ("s", 60.0),
    r"h|hrs?|hours?": ("s", 3600.0),
    r"days?": ("s", 86_400.0),
    r"(d[ .:])?h+:m(m|in)?:s+([.:]\w+)?": ("s", 1.0),
    r"°|â°|\ufffd|o|deg|degs|degrees?|grad": ("deg", 1.0),
    r"rad|radians?": ("deg", 57.29577951308232),
    r"rad/s(ec)?": ("Hz", 0.15915494309189535),
    r"sequence|#+": ("#", 1.0),
}
_FOREIGN = re.compile(
    r"[munμµk]?(W[ .·]?([hH]r?)?|F|J|[AW][ .·]?[hH]r?/.+)|(\W{0,2}|Â°|deg ?)[CF]|K|%"
)
_LONGEST = 100


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor`, is in `base`."""

    base: str
    factor: float


@lru_cache(maxsize=1024)
def read_unit(text: str) -> Unit | None:
    """The unit that `text` spells, with or without brackets."""
    text = unicodedata.normalize("NFKC", text[:_LONGEST]).strip(" ()[]{}")
    text = re.sub(r"^in | vs\.? .*|\.$", "", text)
    folded = text.casefold()
    for spelling, (base, factor) in _UNPREFIXED.items():
        if re.fullmatch(spelling, folded):
            return Unit(base, factor)
    for base, spelling in _BASES.items():
        parts = re.fullmatch(f"(.*?)(?:{spelling})", folded)
        if parts is None or parts[1] not in _PREFIXES:
            continue
        if parts[1] == "m" and base in ("ohm", "Hz"):
            # Milli and mega are both in use here, and only the letter's case tells them apart.
            if text in ("MOHM", "MOHMS", "MHZ", "mhz"):
                return None
            return Unit(base, 1e6 if text[0] == "M" else 1e-3)
        return Unit(base, _PREFIXES[parts[1]])
    return None


def is_unread_unit(text: str) -> bool:
    """Whether this is a unit of something that is never read: energy, farads, temperature."""
    return bool(_FOREIGN.fullmatch(text))
