from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.core.figures import DEFAULT_U_SCALE
from bench.errors import InputError
from flows.cli import file_options as files
from flows.cli.options import Json, R1Rule

if TYPE_CHECKING:
    from bench.estimators.discharge import Discharge

_SWEEP_KEYS = (
    *("slope_f_per_ohm", "u_slope_f_per_ohm", "intercept_f", "window_s"),
    *("c_total_f", "u_c_total_f", "r1_ohm", "u_r1_ohm"),
)


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The voltage against time.")],
    rated_v: Annotated[
        float | None, typer.Option(metavar="V", help="The cell's rated voltage, if no --part.")
    ] = None,
    current: Annotated[
        float | None, typer.Option(metavar="A", help="Not needed if the file logs the current.")
    ] = None,
    tau: Annotated[
        str | None,
        typer.Option(metavar="TIMES", help="Also find the slope: a list, or FROM:TO:POINTS, in s."),
    ] = None,
    r1_rule: R1Rule = None,
    window_s: files.Window = None,
    part: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take the rating, τ and limits from a part.")
    ] = None,
    u_scale: files.ScaleUncertainty = DEFAULT_U_SCALE,
    cycle: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Which discharge. Default: the last.")
    ] = None,
    esr_window: Annotated[
        str | None,
        typer.Option(
            metavar="FROM,TO",
            help="The curve's straight part, in shares of the rated voltage. Default: found.",
        ),
    ] = None,
    report: files.Report = None,
    columns: files.Columns = None,
    decimal: files.Decimal = None,
    sample_rate_hz: files.SampleRate = None,
    serial: files.Serial = None,
    batch: files.BatchName = None,
    part_name: files.PartName = None,
    measured_at: files.MeasuredAt = None,
    store: files.Store = None,
    as_json: Json = False,
) -> None:
    """Find the capacitance and ESR of IEC 62391-1, and the slope, in a constant-current discharge.

    Example: capbench discharge log.csv --current 3 --rated-v 3.0 --tau 0.1:2:7
    """
    from bench.estimators.discharge.step import given_rule
    from bench.instruments.discharge import read_log
    from bench.instruments.readings import hints_of
    from flows.cli.output import plain, print_json, remark
    from flows.cli.times import times_of
    from flows.procedures.files.judging import judge_alone
    from flows.procedures.files.measuring import DischargeRequest

    current = None if current is None else abs(current)  # Cyclers call a discharge negative.
    files.check_positive(rated_v=rated_v, current=current, sample_rate_hz=sample_rate_hz)
    settled = {"tau": tau, "r1_rule": r1_rule, "window_s": window_s, "esr_window": esr_window}
    part_file = files.part_of(part, rated_v=rated_v, part_name=part_name, **settled)
    if part_file:
        request = DischargeRequest.of(part_file, current, cycle, u_scale)
    elif rated_v is None:
        raise InputError("give the cell's rated voltage with --rated-v, or give --part")
    elif tau is None and (r1_rule or window_s or report):
        raise InputError("--r1-rule, --window-s and --report are for the slope; give --tau too")
    else:
        taus_s = tuple(times_of(tau)) if tau is not None else ()
        request = DischargeRequest(
            *(rated_v, current, cycle, u_scale, taus_s),
            files.range_of("--window-s", window_s, "0.01,10"),
            given_rule("--r1-rule", r1_rule, taus_s),
            files.range_of("--esr-window", esr_window, "0.9,0.7"),
        )
    name = part_file.spec.name if part_file else part_name
    filing = files.filing_of(serial, batch, name, store, measured_at)
    found, measured = request.measure(read_log(file, hints_of(columns, decimal), sample_rate_hz))
    outcome = judge_alone(measured, part_file)
    files.write_sweep(report, measured.sweep, serial or file.name)
    run_id = files.store_if_asked(outcome, filing, [file], part_file)
    if as_json:
        sweep = {key: getattr(found.sweep, key, None) for key in _SWEEP_KEYS}
        sweep |= {"points": getattr(found.sweep, "points", ()), "c_iec_f": found.c_f}
        own = {key: value for key, value in plain(found).items() if key != "sweep"}
        own["r1_rule"] = found.r1_rule and str(found.r1_rule)
        print_json(own | sweep | files.verdict_json(outcome, run_id))
    else:
        _print(found)
        files.print_verdict(outcome)
    files.remark_on(found.flags, run_id)
    if not (as_json or part_file or r1_rule) and found.r1_rule and found.r1_rule.shape != "sqrt":
        hint = f'R1 was read at the edge. For a part to do so, give it r1_rule = "{found.r1_rule}"'
        remark(f"Note: {hint}")
    files.exit_unless_passed(outcome)


def _print(found: "Discharge") -> None:
    from flows.cli.output import print_table
    from flows.cli.sweep_text import print_points, with_uncertainty

    span_s = None if found.t1_s is None or found.t2_s is None else found.t2_s - found.t1_s
    rows = [
        ("Capacitance", with_uncertainty(found.c_f, found.u_c_f), "F"),
        ("ESR", with_uncertainty(found.esr_ohm, found.u_esr_ohm, 1e3), "mΩ"),
        ("Current", with_uncertainty(found.current_a, None), "A"),
        ("Held at", with_uncertainty(found.hold_v, None), "V"),
        ("From 0.8 to 0.4 of the rated voltage", with_uncertainty(span_s, None), "s"),
    ]
    if sweep := found.sweep:
        print_points(sweep)
        r1 = with_uncertainty(sweep.r1_ohm, sweep.u_r1_ohm, 1e3)
        rows += [
            ("Slope", with_uncertainty(sweep.slope_f_per_ohm, sweep.u_slope_f_per_ohm), "F/Ω"),
            (f"R1, by the rule {found.r1_rule}", r1, "mΩ"),
        ]
    print_table(("Figure", "Value ± standard uncertainty", "Unit"), rows)
