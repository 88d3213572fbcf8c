"""Write the firmware to a board, through the chip's ROM boot loader or a debug probe.

The serial way is tested with the real stm32flash against a model of the boot loader. OpenOCD's
commands and messages are taken from its sources and its users' reports, and have met no chip.
"""

import re
import shutil
import struct
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from bench.errors import InputError, RigError

_FLASH = 0x0800_0000
_FLASH_BYTES = 64 * 1024
_RAM = range(0x2000_0001, 0x2000_0001 + 20 * 1024)  # Where the stack's top may be.
_LABEL = re.compile(rb"capbench ([0-9A-Za-z.+_-]{1,64})\0{1,4}\Z")
_PROBE = re.compile(r"(\w[\w-]*(?:/\w[\w-]*)?)(?::(\w[\w.-]*))?", re.ASCII)
_BUILD = "name no image to get the package's own, or build one with `make firmware`"
_FILE = "capbench.bin"
_TIMEOUT_S = 120
_RESTART_S = 0.2
# A protected chip's boot loader refuses the erase command itself, which is 0x43 or 0x44.
_PROTECTED = re.compile(r"NACK from device on command 0x4[34]|stm32x device protected")
_OTHER_CHIP = re.compile(r"UNEXPECTED idcode: (0x[0-9a-f]{4}1477)")  # Arm's debug ports end so.


class ReadProtected(RigError):
    """The chip has to be unlocked, which erases it, before it can be written."""


@dataclass(frozen=True)
class Image:
    """`version` is the firmware field of the identity that a board with this image reports."""

    data: bytes
    version: str


def read_image(path: Path) -> Image:
    """The image in a file, if it is a whole capbench firmware that the chip can start."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(_FLASH_BYTES + 1)
    except OSError as error:
        raise InputError.at(path, f"{error.strerror}; {_BUILD}") from None
    if data.startswith((b"\x7fELF", b":")):
        raise InputError.at(path, "this is an ELF or hex file; give the .bin file beside it")
    if len(data) > _FLASH_BYTES:
        raise InputError.at(path, f"larger than the chip's 64 KB of flash; {_BUILD}")
    label = _LABEL.search(data)
    if not label or not _can_start(data):
        raise InputError.at(path, f"not a capbench firmware, or not all of one; {_BUILD}")
    return Image(data, label[1].decode())


def _can_start(data: bytes) -> bool:
    stack, entry = struct.unpack_from("<II", data)
    return stack in _RAM and entry in range(_FLASH + 1, _FLASH + len(data), 2)


def flash_by_serial(image: Path, device: str) -> Image:
    """Write, verify and start an image with stm32flash. The chip must be in its boot loader."""
    firmware = read_image(image)
    _stm32flash(device, ["-f", "-w", _FILE, "-v", "-g", hex(_FLASH)], firmware.data)
    return firmware


def unlock_by_serial(device: str) -> None:
    """Lift the read protection, which erases the chip. It restarts into its boot loader."""
    _stm32flash(device, ["-k"])
    time.sleep(_RESTART_S)


def flash_by_probe(image: Path, interface: str = "stlink") -> Image:
    """Write, verify and start an image with OpenOCD.

    `interface` is a kind of probe, as OpenOCD names it. `stlink:SERIAL` picks one of several.
    """
    firmware = read_image(image)
    _openocd(interface, [f"program {_FILE} verify reset exit {_FLASH:#010x}"], firmware.data)
    return firmware


def unlock_by_probe(interface: str = "stlink") -> None:
    """Lift the read and the write protection, which erases the chip."""
    # The chip takes up its option bytes at a reset.
    changes = ["stm32f1x unlock 0", "reset halt", "flash protect 0 0 last off", "reset halt"]
    _openocd(interface, ["init", "reset halt", *changes, "shutdown"])


def _stm32flash(device: str, options: list[str], data: bytes = b"") -> None:
    if "://" in device or not device or device.startswith("-"):
        raise InputError(
            f"cannot flash through {device!r}: name a serial device of this computer, "
            "such as /dev/ttyUSB0 or COM3"
        )
    if "/" in device:
        device = str(Path(device).absolute())  # The program runs in another folder.
    _run(
        "stm32flash",
        ["-b", "115200", *options, device],
        data,
        f"Set the BOOT0 jumper to 1, press reset, check that {device} is the board and that "
        "nothing else has it open, and flash again",
    )


def _openocd(interface: str, commands: list[str], data: bytes = b"") -> None:
    probe = _PROBE.fullmatch(interface)
    if not probe:
        raise InputError(
            f"{interface!r} is not the name of an OpenOCD interface, such as stlink, cmsis-dap "
            "or, with the probe's serial number, stlink:066DFF48"
        )
    kind, serial = probe.groups()
    # OpenOCD would otherwise listen on three ports, and fail if another one of it does.
    steps = [f"{server}_port disabled" for server in ("gdb", "telnet", "tcl")]
    if serial:
        steps.append(f"adapter serial {serial}")
    script = "; ".join([*steps, *commands])
    _run(
        "openocd",
        ["-f", f"interface/{kind}.cfg", "-f", "target/stm32f1x.cfg", "-c", script],
        data,
        f"Check that the {interface} probe is plugged in and wired to SWDIO, SWCLK and ground, "
        "and that the board has power, and flash again",
    )


def _run(program: str, arguments: list[str], data: bytes, advice: str) -> None:
    found = shutil.which(program)
    if not found:
        raise RigError(f"{program} is not on the PATH; install it (Debian: apt install {program})")
    # A copy under a plain name: these are the bytes that were checked, and Tcl needs no quoting.
    with tempfile.TemporaryDirectory(prefix="capbench-flash-") as folder:
        (Path(folder) / _FILE).write_bytes(data)
        try:
            done = subprocess.run(
                [Path(found).absolute(), *arguments],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_TIMEOUT_S,
            )
        except subprocess.TimeoutExpired:
            raise RigError(f"{program} did not finish in {_TIMEOUT_S} s. {advice}") from None
        except OSError as error:
            raise RigError(f"cannot run {found}: {error.strerror}") from None
    if done.returncode:
        raise _failure(program, done.stderr.decode(errors="replace"), advice)


def _failure(program: str, said: str, advice: str) -> RigError:
    if _PROTECTED.search(said):
        return ReadProtected(
            "the chip is read-protected, as many new boards are, so nothing was written; "
            "`capbench rig flash --unlock` erases all that it holds, unlocks it and flashes it"
        )
    if other := _OTHER_CHIP.search(said):
        return RigError(
            f"the probe and its wiring work, but the chip answers with ID {other[1]}, where an "
            "STM32F103 has 0x1ba01477, so OpenOCD wrote nothing. It is a look-alike, or another "
            "chip. Fit a board with a genuine one, or try this one through its boot loader: set "
            "the BOOT0 jumper to 1, press reset, and flash without --probe"
        )
    lines = [line.strip() for line in said.splitlines() if line.strip()]
    last = "".join(f"\n  {line}" for line in lines[-6:])
    return RigError(f"{program} failed, and the board may have no firmware.{last}\n{advice}")
