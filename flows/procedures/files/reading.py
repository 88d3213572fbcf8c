"""One cell of a batch of records: from its kept files to its verdict."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from bench.core.measurement import Measurement
from bench.core.points import Finding
from bench.core.results import KEPT_AS, SAMPLES, CellResult, Verdict
from bench.errors import InputError, MeasurementError
from bench.estimators.spectrum import figures_of
from bench.history.store import Store
from bench.instruments.capture import Wiring, read_traces
from bench.instruments.discharge import read_log
from bench.instruments.readings import hints_of, read_tables
from bench.instruments.spectrum import choose_sweep, holds_spectrum, read_spectra
from bench.quality.evaluation import CLOCK_BEHIND
from bench.quality.trust import judge_record
from bench.specs.part import Part
from bench.specs.record_batch import RecordSpec
from flows.procedures.files.judging import METHODS
from flows.procedures.files.measuring import (
    CaptureRequest,
    DischargeRequest,
    digest_of_log,
    digest_of_spectrum,
    digest_of_traces,
    of_capture,
    of_spectrum,
)

_COLUMN_OF_OPTION = {
    "--current-probe": "current_probe",
    "--current": "current_a",
    "--rated-v": "the part's rated_v",
    "--tau": "the part's tau_s",
    "--window-s": "the part's window_s",
    **{
        f"--{name.replace('_', '-')}": name
        for name in RecordSpec.model_fields
        if name not in ("file", "current_a", "current_probe")
    },
}


def in_error(cell: CellResult, cause: str, message: str) -> CellResult:
    return replace(cell, verdict=Verdict.ERROR, reasons=(message,), fault=Finding(cause, message))


def from_its_record(cell: CellResult, part: Part, store: Store) -> CellResult:
    """The cell, measured and judged from the files that its `extra` names."""
    spec = RecordSpec.of(cell.extra)
    paths = [store.record(name) for name in cell.extra[KEPT_AS].split()]

    def reworded(message: str) -> str:
        """In the terms of the batch file, which has columns for the commands' options."""
        for path, name in zip(paths, spec.names, strict=True):
            message = message.replace(str(path), name)
        for option, column in _COLUMN_OF_OPTION.items():
            message = message.replace(option, column if " " in column else f"`{column}`")
        return message

    of_time = [flag for flag in cell.measurement.flags if flag.cause == CLOCK_BEHIND]
    blank = Measurement(METHODS[part.spec.sweep.load], part.spec.sweep.taus_s)
    cell = replace(cell.with_measurement(blank), fault=None, evidence=None)
    cell = replace(cell, limits=part.limits, grades=part.grades)
    try:
        measured, samples = _measure(paths, spec, part)
    except (InputError, MeasurementError) as error:
        return in_error(cell, "unreadable", reworded(_what_it_is(paths[0], part) or str(error)))
    except (ArithmeticError, LookupError, ValueError) as error:
        # Arithmetic that fails on one odd record must not end the batch.
        return in_error(cell, "unreadable", f"{spec.file}: this is no cell's record ({error})")
    flags = tuple(replace(flag, message=reworded(flag.message)) for flag in measured.flags)
    sweep = measured.sweep and replace(measured.sweep, flags=(), temperature_c=spec.temperature_c)
    if not sweep and spec.temperature_c is not None:
        measured = replace(
            measured, figures={**measured.figures, "temperature_c": spec.temperature_c}
        )
    outcome = judge_record(replace(measured, sweep=sweep, flags=(*flags, *of_time)), part)
    return replace(outcome.onto(cell), extra={**cell.extra, SAMPLES: samples})


def _measure(paths: Sequence[Path], spec: RecordSpec, part: Part) -> tuple[Measurement, str]:
    """With a digest of the readings."""
    plan, hints = part.spec.sweep, hints_of(spec.columns, spec.decimal)
    if plan.load == "short":
        wiring = Wiring(spec.shunt_ohm, spec.voltage_probe, spec.current_probe, spec.sample_rate_hz)
        traces, flags = read_traces(paths, wiring, hints)
        measured = of_capture(traces, flags, CaptureRequest(wiring, u_ratio=spec.u_scale), plan)
        return measured, digest_of_traces(traces)
    if len(paths) > 1:
        raise InputError(f"{spec.file}: only a capture may lie in several files; name one")
    if plan.load == "current":
        log = read_log(paths[0], hints, spec.sample_rate_hz)
        request = DischargeRequest.of(part, spec.current_a, spec.cycle, spec.u_scale)
        found, measured = request.measure(log)
        return measured, digest_of_log(log, found)
    spectrum = choose_sweep(paths[0], read_spectra(paths[0], hints), spec.sweep)
    figures = figures_of(spectrum, plan.slope_window_s, plan.taus_s, spec.u_scale)
    return of_spectrum(figures, plan), digest_of_spectrum(spectrum)


def _what_it_is(path: Path, part: Part) -> str | None:
    """A better explanation than a reader's, if the record is a spectrum and should not be."""
    try:
        if part.spec.sweep.load == "spectrum" or not any(map(holds_spectrum, read_tables(path))):
            return None
    except InputError:
        return None
    return f'{path}: this is a spectrum; judge it by a part that has sweep.load = "spectrum"'
