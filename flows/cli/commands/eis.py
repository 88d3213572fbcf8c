from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.core.figures import DEFAULT_U_SCALE
from bench.errors import InputError
from flows.cli import file_options as files
from flows.cli.options import Json

if TYPE_CHECKING:
    from bench.core.points import Point
    from bench.estimators.spectrum import SpectrumFigures


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An impedance spectrum.")],
    window_s: files.Window = None,
    part: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fit the slope at this part's τ.")
    ] = None,
    u_scale: files.ScaleUncertainty = DEFAULT_U_SCALE,
    report: files.Report = None,
    overlay: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Plot this too: the --json of sweep, analyze or twin."),
    ] = None,
    sweep: files.SweepNumber = None,
    columns: files.Columns = None,
    decimal: files.Decimal = None,
    serial: files.Serial = None,
    batch: files.BatchName = None,
    part_name: files.PartName = None,
    measured_at: files.MeasuredAt = None,
    store: files.Store = None,
    as_json: Json = False,
) -> None:
    """Find C(τ), R(τ) and the slope in an impedance spectrum, with τ = 1/ω.

    Without --window-s or --part, the slope is fitted where C climbs. That suits exploring only.

    Example: capbench eis cell.DTA --window-s 0.01,10 --report cell.html --overlay sweep.json
    """
    from dataclasses import replace

    from bench.core.points import Finding
    from bench.estimators.spectrum import figures_of, points_of
    from bench.instruments.readings import hints_of
    from bench.instruments.spectrum import choose_sweep, read_spectra
    from flows.cli.output import plain, print_json
    from flows.procedures.files.judging import judge_alone
    from flows.procedures.files.measuring import of_spectrum

    if overlay and not report:
        raise InputError("--overlay is drawn on the page of plots; give --report FILE too")
    window = files.range_of("--window-s", window_s, "0.01,10")
    part_file = files.part_of(part, window_s=window_s, part_name=part_name)
    plan = part_file.spec.sweep if part_file else None
    name = part_file.spec.name if part_file else part_name
    filing = files.filing_of(serial, batch, name, store, measured_at)
    spectra = read_spectra(file, hints_of(columns, decimal))
    # A stored or judged result is of one sweep, which the user must choose.
    must_choose = filing or (plan and plan.load == "spectrum")
    spectrum = choose_sweep(file, spectra, sweep if must_choose else sweep or 1)
    listed = {sweep: spectrum} if sweep else dict(enumerate(spectra, start=1))
    figures = (
        figures_of(spectrum, plan.slope_window_s, plan.taus_s, u_scale)
        if plan
        else figures_of(spectrum, window, u_scale=u_scale)
    )
    if len(listed) > 1:
        message = f"the figures are those of sweep 1 of {len(spectra)}; choose another with --sweep"
        figures = replace(figures, flags=(*figures.flags, Finding("several_sweeps", message)))
    if report:
        from bench.reports.page import write_page
        from bench.reports.spectrum import render_spectrum

        pulses = _pulses(overlay) if overlay else ()
        write_page(report, render_spectrum(figures, serial or file.name, pulses))
    outcome = judge_alone(of_spectrum(figures, plan), part_file)
    run_id = files.store_if_asked(outcome, filing, [file], part_file)
    if as_json:
        points = [plain(p) | {"sweep": n} for n, each in listed.items() for p in points_of(each)]
        place = {"sweep": sweep or 1, "sweeps": len(spectra)} | files.verdict_json(outcome, run_id)
        print_json(plain(figures) | {"points": points} | place)
    else:
        _print(figures)
        files.print_verdict(outcome)
    files.remark_on(figures.flags, run_id)
    files.exit_unless_passed(outcome)


def _pulses(path: Path) -> "tuple[Point, ...]":
    from bench.core.points import Curve
    from bench.instruments.fit_input import read_measured

    curve = read_measured(path)
    if not isinstance(curve, Curve):
        raise InputError.at(path, "is not a sweep; save what sweep or analyze print with --json")
    return curve.points


def _print(figures: "SpectrumFigures") -> None:
    from flows.cli.output import print_table

    rows = [(p.frequency_hz, p.tau_s, p.c_f, p.r_ohm, p.z_imag_ohm) for p in figures.points]
    print_table(("f (Hz)", "τ (s)", "C (F)", "R (Ω)", "Im Z (Ω)"), rows)
    window = (
        f" over τ {figures.taus_s[0]:.3g} to {figures.taus_s[-1]:.3g} s" if figures.taus_s else ""
    )
    print()
    print_table(
        ("Figure", "Value", "Unit"),
        [
            (f"Slope{window}", figures.slope_f_per_ohm, "F/Ω"),
            ("C at the lowest frequency", figures.c_total_f, "F"),
            ("R1", figures.r1_ohm, "Ω"),
            ("Kramers-Kronig residual", figures.kk_residual and 100 * figures.kk_residual, "%"),
            ("Noise", figures.kk_noise and 100 * figures.kk_noise, "%"),
        ],
    )
