"""`capbench health`: what the history says of each rig."""

from typing import TYPE_CHECKING, Annotated

import typer

from bench.errors import StoreError
from flows.cli.options import DEFAULT_STORE, Json, StoreDir
from flows.cli.output import print_json, print_notes, print_table

if TYPE_CHECKING:
    from bench.trends.health_results import RigHealth

Rig = Annotated[str | None, typer.Option(metavar="NAME", help="Only the rig of this name.")]


def command(store: StoreDir = DEFAULT_STORE, rig: Rig = None, as_json: Json = False) -> None:
    """Show each rig's dummy loads, slots and calibration over time, and what needs attention.

    It reads only the history. Exits 1 if anything needs attention, and 3 if damaged files make
    the answer incomplete.

    Examples:

        capbench health

        capbench health --rig bench-1 --json
    """
    from bench.history.views import connect
    from bench.trends.health import rig_health
    from bench.trends.selecting.reading import refusal

    with connect(store) as history:
        rigs = rig_health(history, rig)
        if not rigs:
            raise refusal(history, "the history has no rig yet; run `capbench qa` first")
        complete = not history.damaged
    if as_json:
        print_json({"complete": complete, "rigs": rigs})
    else:
        for health in rigs:
            _print(health)
    print_notes(note for health in rigs for note in health.notes)
    raise typer.Exit(int(any(h.findings for h in rigs)) if complete else StoreError.exit_code)


def _scaled(value: float | None, factor: float) -> float | None:
    return None if value is None else round(factor * value, 2) + 0.0


def _print(health: "RigHealth") -> None:
    from bench.trends.health_results import UNCALIBRATED

    kind = f", SIMULATED ({health.rig_kind})" if health.simulated else ""
    print(f"{health.rig}{kind}, firmware {health.firmware}")
    expires = health.calibration_expires_at
    due = f", due on {expires:%Y-%m-%d}" if expires else ""
    print(f"Calibration {health.calibration_id or 'none'}{due}")
    if health.last_checked_at:
        outcome = "passed" if health.last_check_passed else "FAILED"
        last = f"{outcome} on {health.last_checked_at:%Y-%m-%d}"
        print(f"Checks: {health.failed_checks} of {health.checks} failed; the last {last}")
    if health.loads:
        print()
        print_table(
            ["Load", "Slot", "Range", "First C %", "Last C %", "First R %", "Last R %"],
            [
                [load.load, load.slot, load.current_range]
                + [
                    _scaled(getattr(load.residuals[end], name), 100)
                    for name in ("c_residual", "r_residual")
                    for end in (0, -1)
                ]
                for load in health.loads
            ],
        )
    if health.slots:
        print()
        print_table(
            ["Slot", "Loop mΩ", "Rise mΩ", "Relay operations", "ERROR results"],
            [
                [
                    s.slot,
                    *(_scaled(ohm, 1000) for ohm in (s.loop_ohm, s.loop_rise_ohm)),
                    *(s.relay_operations, s.errors),
                ]
                for s in health.slots
            ],
        )
    print()
    for event in health.events:
        before, after = event.before or "none", event.after or "none"
        print(f"{event.at:%Y-%m-%d}: {event.kind} {before} became {after}")
    for finding in health.findings:
        print(f"ATTENTION: {finding.message}")
    if health.calibration_id is None:
        print(UNCALIBRATED)
    elif not health.findings:
        print("Nothing needs attention.")
    print()
