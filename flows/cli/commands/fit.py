"""`capbench fit`: the RC line behind a sweep or a spectrum."""

import re
from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.errors import InputError
from flows.cli.file_options import Reading, SweepNumber
from flows.cli.options import Json
from flows.cli.output import plain, print_json, print_notes, print_table, remark

if TYPE_CHECKING:
    from bench.networks.fit.line import LineFit


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A sweep, as JSON or a table; or a spectrum.")
    ],
    order: Annotated[
        int | None, typer.Option(help="The number of RC elements. Default: chosen from the data.")
    ] = None,
    loop_ohm: Annotated[
        float | None, typer.Option(help="The loop resistance of a sweep that does not state it.")
    ] = None,
    netlist: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the line as a circuit file.")
    ] = None,
    tol: Annotated[
        str | None, typer.Option(metavar="PERCENT", help="Each element's tolerance in that file.")
    ] = None,
    sweep: SweepNumber = None,
    *,
    reading: Reading,
    json: Json = False,
) -> None:
    """Fit an RC line to a sweep or a spectrum, and show its residuals.

    A sweep is what sweep, analyze or twin print with --json, or a table with the columns tau_s,
    c_f and r_ohm. A spectrum is any file that eis reads.

    \b
    Examples:
      capbench fit sweep.json
      capbench fit points.csv --loop-ohm 0.02 --order 3
      capbench fit load.DTA --netlist load.cir --tol 0.5%
    """
    from flows.procedures.fit import fit_file, write_fit

    tolerance = _tolerance(tol, netlist)
    fit, flags, is_sweep = fit_file(file, order, loop_ohm, reading.hints, sweep)
    print_notes(flag.message for flag in flags)
    if netlist:
        write_fit(fit, netlist, tolerance, file)
        remark(f"Wrote {netlist}")
        if 0 < tolerance < 2 * fit.misfit:
            remark("Note: --tol is under twice the misfit, so the load itself may fail its check.")
    if json:
        print_json({"order": len(fit.elements), **plain(fit), "flags": flags})
    else:
        _show(fit, is_sweep)


def _tolerance(text: str | None, netlist: Path | None) -> float:
    if text is None:
        return 0.0
    if netlist is None:
        raise InputError("--tol is for the circuit file; add --netlist FILE")
    match = re.fullmatch(r"\s*([0-9]{1,2}(?:\.[0-9]*)?|\.[0-9]+)\s*%\s*", text)
    if not match:
        raise InputError(f"--tol must be a percentage under 100, as in 0.5%, not {text!r}")
    return float(match[1]) / 100


def _show(fit: "LineFit", is_sweep: bool) -> None:
    headings = ["f (Hz)", "Re Z (Ω)", "Im Z (Ω)", "Re off (%)", "Im off (%)"]
    if is_sweep:
        headings = ["τ (s)", "C (F)", "R (Ω)", "C off (%)", "R off (%)"]
    rows = [astuple(point) for point in fit.points]
    print_table(headings, [[*row[:3], *(round(100 * r, 3) + 0.0 for r in row[3:])] for row in rows])
    print()
    print_table(
        ["Element", "R (Ω)", "± (Ω)", "C (F)", "± (F)"],
        [
            [k, e.r_ohm, float(f"{e.u_r_ohm:.2g}"), e.c_f, float(f"{e.u_c_f:.2g}")]
            for k, e in enumerate(fit.elements, 1)
        ],
    )
    total_f = sum(e.c_f for e in fit.elements)
    print(
        f"\nOrder {len(fit.elements)}, {total_f:.5g} F in all, misfit {100 * fit.misfit:.2g} % rms"
    )
    if fit.inductance_h:
        print(f"The leads' inductance, {fit.inductance_h:.2g} H, is left out of the line.")
