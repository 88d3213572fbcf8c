"""A reference check as commands print it."""

from typing import Any

from bench.core.results import LoadCheck, Verification
from flows.cli.output import plain, print_notes, print_table


def check_json(check: Verification) -> dict[str, Any]:
    """All but the raw pulses, which belong in the history."""
    loads = [{k: v for k, v in vars(load).items() if k != "pulses"} for load in check.loads]
    return dict(plain({**vars(check), "loads": loads}))


def print_check(check: Verification) -> None:
    print_notes(note.message for note in check.notes)
    headings = ("Slot", "Dummy load", "Range", "C off (%)", "R off (%)", "Loop (mΩ)", "Result")
    if check.loads:
        print_table(headings, map(_row, check.loads))
        print()
    print(f"Rig {check.station.rig} {'passed' if check.passed else 'FAILED'} its reference check.")
    for finding in check.findings:
        print(f"  - {finding.message}")


def _row(load: LoadCheck) -> tuple[object, ...]:
    figures = ((load.c_residual, 100), (load.r_residual, 100), (load.loop_ohm, 1000))
    shown = (None if value is None else round(value * factor, 2) for value, factor in figures)
    return load.slot, load.load, load.current_range, *shown, "PASS" if load.passed else "FAIL"
