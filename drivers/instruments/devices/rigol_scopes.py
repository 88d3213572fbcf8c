"""Rigol's DS1000Z and DHO800 scopes, on TCP port 5555."""

from dataclasses import replace

from drivers.instruments.devices.scope import Codes, Preamble, ScpiScope
from drivers.instruments.devices.scope_setup import Dialect
from drivers.instruments.devices.scpi import number_in

_CHANNEL = {"DISPlay": "ON", "COUPling": "DC", "INVert": "OFF", "BWLimit": "20M"}
_FIXED = {
    **{f":CHANnel{n}:{name}": value for n in (1, 2) for name, value in _CHANNEL.items()},
    ":ACQuire:TYPE": "NORMal",
    ":TIMebase:MODE": "MAIN",
    ":TRIGger:MODE": "EDGE",
    ":TRIGger:COUPling": "DC",
}
_RAW_MODE = 2


class Ds1000z(ScpiScope):
    models = r"(DS|MSO)1\d\d4Z.*"
    family = "Rigol DS1000Z"
    dialect = Dialect(
        bits=8,
        codes_per_division=25,
        steps_per_division=25,
        divisions=12,
        # These are the depths with exactly two channels on.
        depths={depth: str(depth) for depth in (6000, 60_000, 600_000, 6_000_000)},
        fixed={
            **_FIXED,
            ":CHANnel3:DISPlay": "OFF",
            ":CHANnel4:DISPlay": "OFF",
            ":WAVeform:FORMat": "BYTE",
        },
        probe_1x="1",
        time_scale=":TIMebase:MAIN:SCALe",
        time_offset=":TIMebase:MAIN:OFFSet",
        source="CHANnel",
        rising="POSitive",
        runs=((":RUN",),),
        stop=":STOP",
        single=":SINGle",
        force=":TFORce",
        statuses=frozenset({"TD", "WAIT", "RUN", "AUTO", "STOP"}),
        armed="WAIT",
    )
    _format, _dtype = 0, "u1"

    def preamble(self, channel: int) -> Preamble | None:
        self.scpi.set(":WAVeform:SOURce", f"CHANnel{channel}")
        # A DHO renews its preamble only when the mode changes.
        self.scpi.write(":WAVeform:MODE NORMal")
        self.scpi.write(":WAVeform:MODE RAW")
        self.scpi.write(":WAVeform:STARt 1")
        answer = self.scpi.ask(":WAVeform:PREamble?")
        fields = [field for field in map(number_in, answer.split(",")) if field is not None]
        if len(fields) != 10 or fields[:2] != [self._format, _RAW_MODE]:
            raise self.scpi.confused(f"gave {answer[:120]!r} as its preamble")
        # Its count of points can be that of the screen or of a page, so the depth stands for it.
        return preamble_of(fields, self.setup.depth)

    def page(self, first: int, count: int) -> Codes:
        self.scpi.set(":WAVeform:STOP", first + count)
        self.scpi.set(":WAVeform:STARt", first + 1)
        return self.codes_in(":WAVeform:DATA?", self._dtype)


class Dho800(Ds1000z):
    models = r"DHO8\d\d"
    family = "Rigol DHO800"
    dialect = replace(
        Ds1000z.dialect,
        bits=12,
        codes_per_division=7500,
        steps_per_division=7500 / 16,
        divisions=10,
        depths={1000: "1k", 10_000: "10k", 100_000: "100k", 10**6: "1M", 5 * 10**6: "5M"},
        # As it comes, it rolls from 50 ms per division on, and then has no trigger.
        fixed={":TIMebase:ROLL": "0", **_FIXED, ":WAVeform:FORMat": "WORD"},
    )
    _format, _dtype = 1, "<u2"


def preamble_of(fields: list[float], points: int) -> Preamble | None:
    """Of the ten fields of `:WAVeform:PREamble?`. None while the scope gives no steps."""
    step_s, origin_s, reference, volts_per_code, origin_code, reference_code = fields[4:]
    if step_s <= 0 or volts_per_code <= 0:
        return None
    start_s = origin_s - reference * step_s
    return Preamble(points, start_s, step_s, volts_per_code, origin_code + reference_code)
