from pathlib import Path
from typing import Annotated, Literal

import typer

from flows.cli import file_options as files


def command(
    traces: Annotated[list[Path], typer.Argument(metavar="TRACE...", help="One cell's captures.")],
    shunt_ohm: Annotated[
        float | None, typer.Option(help="Not needed if the current is in amperes.")
    ] = None,
    voltage_probe: Annotated[
        float, typer.Option(metavar="X", help="Multiplies the cell's channel: 10 for a ×10 probe.")
    ] = 1.0,
    current_probe: Annotated[
        float,
        typer.Option(metavar="X", help="Multiplies the shunt's channel: 0.05 for a gain of 20."),
    ] = 1.0,
    mode: Annotated[
        Literal["stepped", "single"] | None,
        typer.Option(help="A point from each pulse (the default), or all from the longest."),
    ] = None,
    tau: Annotated[
        str | None, typer.Option(metavar="LIST", help="The τ to take from one long pulse, in s.")
    ] = None,
    sample_rate_hz: files.SampleRate = None,
    *,
    options: files.FileOptions,
) -> None:
    """Find C(τ), R(τ) and the slope in oscilloscope or DAQ captures of shorting pulses.

    Each pulse gives one point. With --mode single, one long pulse gives the whole sweep.

    Example: capbench analyze 20ms.csv 100ms.csv 500ms.csv --shunt-ohm 0.01

    Example: capbench analyze ch1.csv ch2.csv --shunt-ohm 0.01 --mode single --report sweep.html
    """
    from bench.instruments.capture import Wiring, read_traces
    from flows.cli.sweep_text import print_sweep
    from flows.procedures.files.filing import judge_and_store
    from flows.procedures.files.measuring import CaptureRequest, digest_of_traces, of_capture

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
        options.window,
        options.u_scale,
    )
    part = options.read_part(tau=tau)
    filing = options.filing(part)
    if part:
        part.require_load("short")
    read = read_traces(traces, request.wiring, options.hints)
    measured = of_capture(*read, request, part.spec.sweep if part else None)
    sweep = measured.sweep
    assert sweep
    options.write_sweep(measured, traces[0])
    notes = [flag.message for flag in sweep.flags]
    if len(sweep.points) == 1 and sweep.mode == "stepped":
        notes.append("with --mode single, this one pulse gives a whole sweep")
    judged = judge_and_store(measured, part, filing, traces, digest_of_traces(read[0]))
    options.end_with(judged, vars(sweep), lambda: print_sweep(sweep), notes)
