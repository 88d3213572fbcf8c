"""Fitting an RC line to a file, and writing that line as a circuit."""

import re
from pathlib import Path

from bench.core.points import Curve, Finding
from bench.errors import InputError
from bench.instruments.fit_input import read_measured
from bench.instruments.readings import Hints
from bench.networks.fit.line import LineFit, fit_spectrum, fit_sweep
from bench.networks.netlist import to_netlist, write_netlist


def fit_file(
    file: Path, order: int | None, loop_ohm: float | None, hints: Hints, sweep: int | None
) -> tuple[LineFit, tuple[Finding, ...], bool]:
    """The line, what was noticed of it or the file, and whether that held a sweep."""
    measured = read_measured(file, loop_ohm, hints, sweep)
    try:
        if isinstance(measured, Curve):
            fit = fit_sweep(measured, order)
        else:
            fit = fit_spectrum(measured.frequency_hz, measured.z_ohm, order)
    except InputError as error:
        raise InputError.at(file, str(error)) from None
    return fit, (*measured.flags, *fit.flags), isinstance(measured, Curve)


def write_fit(fit: LineFit, path: Path, tolerance: float, source: Path) -> None:
    name = re.sub(r"[^A-Za-z0-9_]+", "_", path.stem[:60]) or "fitted"
    title = f"Fitted to {source.name}, with an rms misfit of {100 * fit.misfit:.2g} %"
    notes = "".join(f"\nNote: {flag.message}" for flag in fit.flags)
    write_netlist(path, to_netlist(fit.circuit(name, tolerance), title + notes), source)
