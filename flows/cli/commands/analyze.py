from pathlib import Path
from typing import Annotated, Literal

import typer

from bench.core.figures import DEFAULT_U_SCALE
from flows.cli import file_options as files
from flows.cli.options import Json


def command(
    traces: Annotated[list[Path], typer.Argument(metavar="TRACE...", help="One cell's captures.")],
    shunt_ohm: Annotated[
        float | None, typer.Option(help="Not needed if the current is in amperes.")
    ] = None,
    voltage_probe: Annotated[
        float, typer.Option(metavar="X", help="Multiplies the cell's channel: 10 for a ×10 probe.")
    ] = 1.0,
    current_probe: Annotated[
        float, typer.Option(metavar="X", help="Multiplies the shunt's channel.")
    ] = 1.0,
    u_scale: files.ScaleUncertainty = DEFAULT_U_SCALE,
    mode: Annotated[
        Literal["stepped", "single"] | None,
        typer.Option(help="A point from each pulse (the default), or all from the longest."),
    ] = None,
    tau: Annotated[
        str | None, typer.Option(metavar="LIST", help="The τ to take from one long pulse, in s.")
    ] = None,
    window_s: files.Window = None,
    part: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Take τ, the window and limits from a part.")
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
    """Find C(τ), R(τ) and the slope in oscilloscope or DAQ captures of shorting pulses.

    Each pulse gives one point. With --mode single, one long pulse gives the whole sweep.

    Example: capbench analyze 20ms.csv 100ms.csv 500ms.csv --shunt-ohm 0.01

    Example: capbench analyze ch1.csv ch2.csv --shunt-ohm 0.01 --mode single --report sweep.html
    """
    from bench.instruments.capture import Wiring, read_traces
    from bench.instruments.readings import hints_of
    from flows.cli.output import plain, print_json, remark
    from flows.cli.sweep_text import print_sweep
    from flows.procedures.files.judging import judge_alone
    from flows.procedures.files.measuring import CaptureRequest, of_capture

    files.check_positive(
        shunt_ohm=shunt_ohm,
        voltage_probe=voltage_probe,
        current_probe=current_probe,
        sample_rate_hz=sample_rate_hz,
    )
    request = CaptureRequest(
        Wiring(shunt_ohm, voltage_probe, current_probe, sample_rate_hz),
        None if mode is None else mode == "single",
        files.numbers_of("--tau", tau, "0.01,0.1,1"),
        files.range_of("--window-s", window_s, "0.01,10"),
        u_scale,
    )
    part_file = files.part_of(part, tau=tau, window_s=window_s, part_name=part_name)
    name = part_file.spec.name if part_file else part_name
    filing = files.filing_of(serial, batch, name, store, measured_at)
    if part_file:
        part_file.require_load("short")
    read = read_traces(traces, request.wiring, hints_of(columns, decimal))
    measured = of_capture(*read, request, part_file.spec.sweep if part_file else None)
    outcome, sweep = judge_alone(measured, part_file), measured.sweep
    assert sweep is not None
    files.write_sweep(report, sweep, serial or traces[0].name)
    run_id = files.store_if_asked(outcome, filing, traces, part_file)
    if as_json:
        files.remark_on(sweep.flags, None)
        print_json(plain(sweep) | files.verdict_json(outcome, run_id))
    else:
        print_sweep(sweep, as_json=False)
        files.print_verdict(outcome)
    if len(sweep.points) == 1 and sweep.mode == "stepped":
        remark("Note: with --mode single, this one pulse gives a whole sweep")
    files.remark_on((), run_id)
    files.exit_unless_passed(outcome)
