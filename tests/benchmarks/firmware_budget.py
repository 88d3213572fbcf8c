"""Instructions that the firmware spends on a sample pair, its speed in emulation, and its errors.

Instructions are counted in the emulator. They are not cycles: on the chip a load takes two, and a
taken branch up to five with the flash's wait states.
"""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from drivers.stm32.emu.machine import Pace
from tests.conformance.terminal import CELL, Terminal
from tests.firmware_image import build_image

DATA = Path(__file__).parents[1] / "data"
CELL5F_F_PER_OHM = 121.56
CYCLES_PER_PAIR = 72_000_000 // 100_000
WORKLOADS = {
    "watching the limits": lambda rig: None,
    "MEAS?": lambda rig: rig.send("MEAS? 50000"),
    "a pulse": lambda rig: rig.fire(50_000),
    "a pulse, in a window": lambda rig: rig.fire(50_000, windows=[(0, 64, 768)]),
}


def instructions_per_pair(rig, workload, block=512):
    """All that the CPU executes, main loop included, with that many pairs waiting for each pass."""
    WORKLOADS[workload](rig)
    rig.sleep(50)
    rig.board.pace = Pace(cycles_per_instruction=0, longest_skip_samples=block)
    instructions, pairs = rig.board.instructions, rig.probe.now
    rig.sleep(102.4)
    return (rig.board.instructions - instructions) / (rig.probe.now - pairs)


def emulated_examples(folder):
    """A copy of the example files, with `emu.toml`: their rig on emu://, and cell5f in slot 7."""
    shutil.copytree(DATA / "examples", folder)
    shutil.copy(DATA / "circuits" / "cell5f.cir", folder)
    rig = (folder / "rig.toml").read_text().replace('port = "sim://"', 'port = "emu://"')
    (folder / "emu.toml").write_text(f'{rig}7 = "cell5f.cir"\n')
    return folder


def cell5f_errors(sweep):
    """The worst relative error of C and of R, and that of the slope, against ngspice."""
    table = csv.DictReader((DATA / "circuits" / "cell5f.csv").read_text().splitlines())
    pairs = list(zip(sweep["points"], table, strict=True))
    errors = [max(abs(got[k] / float(row[k]) - 1) for got, row in pairs) for k in ("c_f", "r_ohm")]
    return [*errors, abs(sweep["slope_f_per_ohm"] / CELL5F_F_PER_OHM - 1)]


def _print_errors(folder):
    print("\n| cell5f on emu:// | Worst C | Worst R | Slope |\n|---|---|---|---|")
    files = ["--rig", folder / "emu.toml", "--part", folder / "part.toml", "--slot", "7"]
    for mode in ("stepped", "single"):
        command = [sys.executable, "-m", "flows", "sweep", *files, "--mode", mode, "--json"]
        sweep = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
        print(f"| {mode} |", " | ".join(f"{100 * e:.3f} %" for e in cell5f_errors(sweep)), "|")


def _selected(scheme, folder):
    rig = Terminal(scheme, folder)
    rig.do("SESS", f"SLOT {CELL}")
    return rig


def _cpu_s_per_rig_s(rig, seconds=10):
    began = time.process_time()
    rig.pulse(seconds * 100_000)
    return (time.process_time() - began) / seconds


def main():
    os.environ["CAPBENCH_FIRMWARE"] = str(build_image())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        blocks = (512, 8, 1)
        print(f"Instructions a sample pair; the target is under {CYCLES_PER_PAIR // 4}.\n")
        print("| Work |", " | ".join(f"{block} at a time" for block in blocks), "|")
        print("|---|---|---|---|")
        for workload in WORKLOADS:
            counts = (instructions_per_pair(_selected("emu", folder), workload, b) for b in blocks)
            print(f"| {workload} |", " | ".join(f"{count:.1f}" for count in counts), "|")
        print("\n| Board | Rig seconds of a pulse for each CPU second |\n|---|---|")
        for scheme in ("sim", "emu"):
            print(f"| {scheme}:// | {1 / _cpu_s_per_rig_s(_selected(scheme, folder)):.0f} |")
        os.environ["CAPBENCH_STATE"] = str(folder / "state")
        _print_errors(emulated_examples(folder / "examples"))


if __name__ == "__main__":
    main()
