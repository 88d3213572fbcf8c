"""The firmware's logic, compiled for this PC and driven as a host would drive the board."""

import ctypes
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from drivers.stm32.wire.protocol import frame, unframe

HERE = Path(__file__).parent
FIRMWARE = HERE.parents[1] / "hil" / "firmware"
MS = 100
PEDESTAL = 256


def compile_logic(gcc, output, *more):
    """Link the logic with host_board.c, and with whatever `more` names."""
    if sys.platform == "win32":
        pytest.skip("Windows' gcc has no sanitizers, and names its libraries otherwise")
    (output.parent / "version.h").write_text('#define FIRMWARE_VERSION "1.2.3"\n')
    flags = ["-std=c11", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
    includes = [f"-I{folder}" for folder in (FIRMWARE / "logic", output.parent)]
    sources = [*sorted((FIRMWARE / "logic").glob("*.c")), HERE / "host_board.c"]
    subprocess.run([gcc, *flags, *includes, *sources, *more, "-o", output], check=True)
    return output


def _host_structure():
    body = re.search(r"struct host \{(.*?)\};", (HERE / "host_board.h").read_text(), re.S)[1]
    names = re.findall(r"\w+", " ".join(re.findall(r"uint32_t (.*);", body)))
    return type("Host", (ctypes.Structure,), {"_fields_": [(n, ctypes.c_uint32) for n in names]})


def _address(array):
    return None if array is None else ctypes.c_void_p(array.ctypes.data)


def fields(reply):
    """The `key=value` fields of a reply."""
    return {k: int(v) if v.isdigit() else v for k, v in re.findall(r"(\w+)=(\w+)", reply)}


class Board:
    """`host` is the struct of host_board.h, and `step` the number of samples between polls."""

    def __init__(self, library):
        self._library = library
        library.host_start()
        self.host = _host_structure().in_dll(library, "host")
        self.step = 10
        self._sequence = 0
        self._log = []

    @property
    def violation(self):
        return ctypes.c_char_p.in_dll(self._library, "host_violation").value

    @property
    def closed(self):
        return [name for name in ("slot", "charge", "drain", "gate") if getattr(self.host, name)]

    def samples(self):
        """The currents and voltages since power-up."""
        pairs = np.concatenate(self._log).astype(np.int64)
        return pairs & 0xFFFF, pairs >> 16

    def run(self, samples, script=None, step=None):
        self._log.append(np.empty(samples, np.uint32))
        self._library.host_run(samples, step or self.step, *map(_address, (script, self._log[-1])))

    def run_unlogged(self, samples):
        self._library.host_run(samples, self.step, None, None)

    def play(self, i, u):
        """Let the ADCs read just these counts."""
        i, u = np.broadcast_arrays(np.asarray(i, np.uint32), np.asarray(u, np.uint32))
        self.run(len(i), i | u << 16)

    def write(self, data):
        self._library.host_receive(data, len(data))

    def take(self):
        sent = ctypes.string_at(self._library.host_sent, self.host.sent)
        self.host.sent = 0
        return sent

    def read(self):
        """The next reply, or nothing if none comes within 0.6 s."""
        until = self.host.now + 600 * MS
        while not self.host.sent and self.host.now < until:
            self.run(max(self.step, MS))
        return self.take()

    def exchange(self, data):
        self.write(data)
        return self.read()

    def send(self, command):
        self._sequence += 1
        self.write(frame(self._sequence, command))

    def reply(self):
        sequence, text = unframe(self.read().removesuffix(b"\n"))
        assert sequence == self._sequence
        return text

    def ask(self, command):
        self.send(command)
        return self.reply()

    def do(self, *commands):
        """Send commands that must succeed, and return what follows the last OK."""
        for command in commands:
            reply = self.ask(command)
            assert reply.startswith("OK"), f"{command}: {reply}"
        return reply[3:]

    def status(self):
        return fields(self.do("STAT?"))
