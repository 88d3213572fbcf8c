"""Siglent's SDS800X HD scopes, on TCP port 5025."""

from math import isfinite
from struct import unpack_from

from drivers.instruments.devices.scope import Codes, Preamble, ScpiScope
from drivers.instruments.devices.scope_setup import Dialect

_CHANNEL = {"SWITch": "ON", "COUPling": "DC", "INVert": "OFF", "BWLimit": "20M"}
_PREAMBLE_BYTES = 346
_WORDS_LOW_BYTE_FIRST = 1, 0


class Sds800xHd(ScpiScope):
    models = r"SDS8\d\dX ?HD"
    family = "Siglent SDS800X HD"
    dialect = Dialect(
        bits=12,
        codes_per_division=7680,
        steps_per_division=7680 / 16,
        divisions=10,
        depths={10_000: "10k", 100_000: "100k", 10**6: "1M", 10**7: "10M"},
        # The channels come first: a trigger on one that is off silently moves to the mains.
        fixed={
            **{f":CHANnel{n}:{name}": value for n in (1, 2) for name, value in _CHANNEL.items()},
            ":ACQuire:MODE": "YT",
            ":ACQuire:TYPE": "NORMal",
            ":ACQuire:SEQuence": "OFF",
            # The delay counts from this place on the screen, which no preamble gives.
            ":TIMebase:REFerence": "DELay",
            ":TIMebase:REFerence:POSition": "50",
            ":TRIGger:TYPE": "EDGE",
            ":TRIGger:EDGE:COUPling": "DC",
            ":WAVeform:WIDTh": "WORD",
            ":WAVeform:BYTeorder": "LSB",
            ":WAVeform:INTerval": "1",
        },
        probe_1x="VALue,1",
        time_scale=":TIMebase:SCALe",
        time_offset=":TIMebase:DELay",
        source="C",
        rising="RISing",
        # Owners differ on which trigger mode takes a depth. None does while memory is on automatic.
        runs=tuple(
            (f":TRIGger:MODE {mode}", ":TRIGger:RUN", ":ACQuire:MMANagement FMDepth")
            for mode in ("NORMal", "AUTO")
        ),
        stop=":TRIGger:STOP",
        single=":TRIGger:MODE SINGle",
        force=":TRIGger:MODE FTRIG",
        statuses=frozenset({"ARM", "READY", "AUTO", "TRIG'D", "STOP", "ROLL"}),
        armed="READY",
    )

    def preamble(self, channel: int) -> Preamble | None:
        self.scpi.set(":WAVeform:SOURce", f"C{channel}")
        self.scpi.write(":WAVeform:STARt 0")
        self.scpi.write(":WAVeform:POINt 0")
        block = self.scpi.block(":WAVeform:PREamble?")
        if not any(block):
            return None
        if not (block.startswith(b"WAVEDESC") and len(block) >= _PREAMBLE_BYTES):
            raise self.scpi.confused("gave a garbled preamble")
        (points,) = unpack_from("<i", block, 116)
        division_v, offset_v, codes_per_division = unpack_from("<3f", block, 156)
        step_s, delay_s = unpack_from("<fd", block, 176)
        if not all(value > 0 for value in (points, division_v, codes_per_division, step_s)):
            return None
        if unpack_from("<2h", block, 32) != _WORDS_LOW_BYTE_FIRST or not isfinite(
            offset_v + delay_s
        ):
            raise self.scpi.confused("gave a preamble of another format than was set")
        volts_per_code = division_v / codes_per_division
        start_s = delay_s - (self.setup.before_s + self.setup.after_s) / 2
        # Single precision would be a tenth of a sample off after some million of them.
        step_s = float(f"{step_s:.6e}")
        return Preamble(points, start_s, step_s, volts_per_code, offset_v / volts_per_code)

    def page(self, first: int, count: int) -> Codes:
        self.scpi.set(":WAVeform:STARt", first)
        self.scpi.write(f":WAVeform:POINt {count}")
        return self.codes_in(":WAVeform:DATA?", "<i2")
