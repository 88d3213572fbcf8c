"""A served board whose version is that of the image which a stand-in programmer last wrote."""

import os
import struct
import threading
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from drivers.physics.settings import read_settings
from drivers.stm32.flash import read_image
from drivers.stm32.sim.board import commands
from drivers.stm32.sim.outlets import PtyOutlet
from drivers.stm32.sim.server import Server
from tests.drivers.stm32.sim.served import write_rig

# While the file `hold` exists, it waits before it writes. With `unplugged`, it fails.
_PROGRAMMER = """#!/bin/sh
echo "$(basename "$0") $*" >> "{folder}/calls"
while [ -e "{folder}/hold" ]; do sleep 0.05; done
if [ -e "{folder}/unplugged" ]; then echo "Error: open failed" >&2; exit 1; fi
if [ -e "{folder}/miswired" ]; then exit 0; fi
cp capbench.bin "{folder}/chip.new" && mv "{folder}/chip.new" "{folder}/chip.bin"
"""


@dataclass
class Programmed:
    folder: Path
    rig: Path

    def image(self, version, name=None):
        path = self.folder / f"{name or version}.bin"
        vectors = struct.pack("<III", 0x2000_0800, 0x0800_0009, 0)
        path.write_bytes(vectors + f"capbench {version}\0".encode())
        return path

    @property
    def version(self):
        return read_image(self.folder / "chip.bin").version

    @property
    def calls(self):
        path = self.folder / "calls"
        return path.read_text().splitlines() if path.exists() else []


@contextmanager
def programmed(folder, monkeypatch, faults=""):
    for name in ("openocd", "stm32flash"):
        (folder / name).write_text(_PROGRAMMER.format(folder=folder))
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder), prepend=os.pathsep)
    stop = threading.Event()
    with closing(PtyOutlet(folder / "tty")) as outlet:
        board = Programmed(folder, write_rig(folder, outlet.port, faults))
        board.image("factory", "chip")
        monkeypatch.setattr(commands, "version", lambda _: board.version)
        server = Server(read_settings(board.rig), "sim", outlet)

        def serve():
            while not stop.is_set():
                server.step()

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield board
        finally:
            stop.set()
            thread.join()
