"""A host that speaks docs/protocol.md by itself, with none of the driver's code."""

import re
import zlib

import numpy as np
import serial

import drivers.stm32.wire.transport  # noqa: F401  (makes sim:// and emu:// known to pyserial)

SAMPLES_PER_MS = 100
PEDESTAL = 256
CELL, OTHER_CELL, EMPTY = 3, 32, 7

# 5 F behind 30 mΩ, in a loop of 20 mΩ: from 1 V, a short draws 20 A and decays in 0.25 s.
_CIRCUIT = ".subckt cell p n\nR1 p x 0.03\nC1 x n 5\n.ends\n"
_RIG = f"""
name = "conformance"
port = "sim://"
shunt_ohm = 0.01
max_current_a = 80
[sim]
seed = {{seed}}
loop_ohm = 0.02
start_v = 1.0
slots = {{{{ {CELL} = "cell.cir", {OTHER_CELL} = "cell.cir" }}}}
[sim.faults]
{{faults}}
"""


def framed(sequence, text):
    body = f"{sequence:04X} {text}".encode()
    return body + b" #%08X\n" % zlib.crc32(body)


DAMAGED = framed(0, "ERR FRAME")


class Probe:
    """A logic analyser on the chip's pins, which can also force what the ADCs read.

    `substitute`, if set, gives both codes for a state of the pins.
    """

    def __init__(self, circuitry):
        self._circuitry = circuitry
        self._drive, self._convert = circuitry.drive, circuitry.convert
        circuitry.drive, circuitry.convert = self._noted_drive, self._noted_convert
        self.moves = [(circuitry.sample, circuitry.outputs)]
        self._blocks, self._forced = [], []
        self.substitute = None

    @property
    def pins(self):
        return self._circuitry.outputs

    @property
    def now(self):
        return self._circuitry.sample

    @property
    def all_open(self):
        return not (self.pins.slot or self.pins.charge or self.pins.drain or self.pins.short)

    def changes(self, pin):
        """Each sample before which that pin changed, with its new value."""
        pairs = zip(self.moves, self.moves[1:], strict=False)
        return [
            (at, getattr(after, pin))
            for (_, before), (at, after) in pairs
            if getattr(before, pin) != getattr(after, pin)
        ]

    def samples(self, first, count):
        """The current and voltage codes that the board was given, one row each."""
        codes = np.full((2, self.now), -1)
        for start, block in self._blocks:
            codes[:, start : start + block.shape[1]] = block
        wanted = codes[:, first : first + count]
        assert wanted.shape[1] == count
        assert wanted.min() >= 0
        return wanted

    def force(self, channel, codes, after=100):
        """Replace the next codes of `i` or `u`, and return the number of the first."""
        self._circuitry.samples_within = lambda *_: 0
        self._forced.append(("iu".index(channel), self.now + after, np.array(codes)))
        return self.now + after

    def _noted_drive(self, outputs):
        if outputs != self.pins:
            self.moves.append((self.now, outputs))
        self._drive(outputs)

    def _noted_convert(self, count):
        start, block = self.now, np.array(self._convert(count))
        if self.substitute:
            block.T[:] = self.substitute(self.pins)
        for row, first, codes in self._forced:
            low, high = max(first, start), min(first + len(codes), start + count)
            if low < high:
                block[row, low - start : high - start] = codes[low - first : high - first]
        self._blocks.append((start, block))
        return block[0], block[1]


class Terminal:
    def __init__(self, scheme, folder, faults="", seed=1):
        (folder / "cell.cir").write_text(_CIRCUIT)
        (folder / "rig.toml").write_text(_RIG.format(seed=seed, faults=faults))
        self.scheme = scheme
        self.port = serial.serial_for_url(f"{scheme}://?rig={folder / 'rig.toml'}", timeout=0.7)
        self.board = self.port.bench.board
        self.probe = Probe(self.port.bench.circuitry)
        self.sequence = 0

    @property
    def now_ms(self):
        return 1000 * self.port.clock.now_s()

    def sleep(self, ms):
        self.port.clock.sleep(ms / 1000)

    def line(self):
        line = b""
        while not line.endswith(b"\n") and (byte := self.port.read(1)):
            line += byte
        return line

    def raw(self, data):
        self.port.write(data)
        return self.line()

    def send(self, command):
        self.sequence += 1
        self.port.write(framed(self.sequence, command))

    def reply(self, sequence):
        line = self.line()
        text = line[5:-11].decode()
        assert line == framed(sequence, text)
        assert len(line) <= 257
        return text

    def ask(self, command):
        self.send(command)
        return self.reply(self.sequence)

    def do(self, *commands):
        for command in commands:
            assert self.ask(command) == "OK", command

    def text(self, command):
        word, _, rest = self.ask(command).partition(" ")
        assert word == "OK", f"{command}: {rest}"
        return rest

    def fields(self, command="STAT?"):
        text = self.text(command)
        assert re.fullmatch(r"\w+=\w+( \w+=\w+)*", text)
        pairs = (field.split("=") for field in text.split())
        return {key: int(value) if value.isdigit() else value for key, value in pairs}

    def numbers(self, command):
        return [int(number) for number in self.text(command).split(",")]

    def state(self):
        """The status without its time."""
        return {key: value for key, value in self.fields().items() if key != "ms"}

    def shows(self, **wanted):
        status = self.fields()
        assert {key: status[key] for key in wanted} == wanted

    def timed(self, command):
        """The reply, and the milliseconds that it took apart from the time on the wire."""
        began = self.now_ms
        text = self.ask(command)
        on_wire = len(framed(1, command) + framed(1, text)) * 10 / 115.2
        return text, self.now_ms - began - on_wire

    def fire(self, length, tail=100, windows=()):
        count = self.fields()["count"] + 1
        laid = [f"PULS:WIND {start},{stride},{bins}" for start, stride, bins in windows]
        self.do(f"PULS:DEF {length},{tail}", *laid, f"PULS:FIRE {count}")

    def pulse(self, length, tail=100, windows=()):
        self.fire(length, tail, windows)
        for _ in range((length + tail) // 50_000 + 2):
            if (status := self.fields("WAIT 500"))["pulse"] != "RUN":
                return status
        raise AssertionError("the pulse does not end")
