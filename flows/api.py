"""capbench from Python: the main commands as functions, which return values and raise errors."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from bench.core.figures import DEFAULT_U_SCALE
from bench.core.measurement import Measurement, Sweep
from bench.core.points import Finding, Point
from bench.core.results import CellResult, Verdict, Verification
from bench.errors import CapbenchError, InputError, MeasurementError, RigError, StoreError
from bench.estimators.discharge import Discharge
from bench.estimators.discharge.step import given_rule
from bench.estimators.discharge.twin import discharge_sweep
from bench.estimators.slope import summarise
from bench.estimators.spectrum import SpectrumFigures, figures_of
from bench.history.store import Store
from bench.history.views import connect, incomplete
from bench.instruments.capture import Wiring, read_traces
from bench.instruments.discharge import read_log
from bench.instruments.readings import hints_of
from bench.instruments.spectrum import choose_sweep, read_spectra
from bench.networks.netlist import read_circuit
from bench.networks.twin import checked_taus, short_circuit
from bench.quality.calibration import read_calibration
from bench.specs.part import read_part
from bench.specs.plan import Mode
from flows.procedures.files.measuring import CaptureRequest, DischargeRequest, of_capture
from flows.procedures.qa.outcome import QaOutcome
from flows.procedures.qa.watcher import Watcher
from flows.procedures.recompute import recompute as recompute_run
from flows.procedures.reference_run import check_rig as verify
from flows.procedures.sweep_run import sweep_slot
from flows.start import job_of, start_qa

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "CapbenchError",
    "CellResult",
    "Discharge",
    "Finding",
    "InputError",
    "Measurement",
    "MeasurementError",
    "Point",
    "QaOutcome",
    "RigError",
    "SpectrumFigures",
    "StoreError",
    "Sweep",
    "Verdict",
    "Verification",
    "analyze",
    "discharge",
    "eis",
    "qa",
    "query",
    "recompute",
    "sweep",
    "twin",
    "verify",
]


def twin(
    circuit: Path | str,
    taus_s: Sequence[float],
    *,
    loop_ohm: float = 0.0,
    u0_v: float,
    current_a: float | None = None,
    r1_rule: str | None = None,
) -> Sweep:
    """The sweep that a perfect rig would measure on a netlist, or a logger at `current_a`."""
    if current_a is None and r1_rule is None:
        return summarise(short_circuit(read_circuit(circuit), taus_s, loop_ohm, u0_v))
    if current_a is None or loop_ohm:
        raise InputError("for a constant current, give current_a and no loop_ohm")
    rule = given_rule("r1_rule", r1_rule, taus_s)
    return discharge_sweep(read_circuit(circuit), taus_s, current_a, u0_v, rule)


def sweep(
    rig: Path | str, part: Path | str, slot: int, *, mode: Mode | None = None, wait: bool = False
) -> Sweep:
    """Measure one cell. Nothing is judged or stored."""
    return sweep_slot(rig, part, slot, _checked(mode), wait)[0]


def qa(
    batch: Path | str,
    rig: Path | str | None = None,
    part: Path | str = "part.toml",
    store: Path | str = "history",
    *,
    from_files: bool = False,
    mode: Mode | None = None,
    operator: str | None = None,
    resume: bool = False,
    wait: bool = False,
    direct: bool = True,
) -> QaOutcome:
    """Measure, judge and store a batch. With `direct=False` it runs as a Prefect flow.

    With `from_files` there is no rig, and the batch's `file` column names each cell's record.
    """
    job = job_of(batch, rig, part, store, from_files=from_files, mode=_checked(mode))
    job = replace(job, operator=operator, resume=resume)
    return start_qa(job, Watcher(), direct=direct, wait=wait)


def recompute(
    run_id: str,
    store: Path | str,
    *,
    part: Path | str | None = None,
    calibration: Path | str | None = None,
) -> list[CellResult]:
    """Compute a run again from its pulses or records. Stores and returns the cells that change."""
    return recompute_run(
        Store(store),
        run_id,
        read_part(Path(part)) if part else None,
        read_calibration(Path(calibration)) if calibration else None,
    )


def discharge(
    file: Path | str,
    rated_v: float,
    *,
    current_a: float | None = None,
    taus_s: Sequence[float] = (),
    r1_rule: str | None = None,
    window_s: tuple[float, float] | None = None,
    cycle: int | None = None,
    u_scale: float = DEFAULT_U_SCALE,
    columns: str | None = None,
) -> Discharge:
    """The IEC capacitance and ESR in a constant-current log; and with `taus_s`, its sweep."""
    taus = tuple(checked_taus(taus_s).tolist()) if len(taus_s) else ()
    rule = given_rule("r1_rule", r1_rule, taus) if taus else None
    request = DischargeRequest(rated_v, current_a, cycle, u_scale, taus, window_s, rule)
    return request.measure(read_log(Path(file), hints_of(columns)))[0]


def analyze(
    files: Path | str | Sequence[Path | str],
    *,
    shunt_ohm: float | None = None,
    voltage_probe: float = 1.0,
    current_probe: float = 1.0,
    mode: Mode | None = None,
    taus_s: Sequence[float] = (),
    window_s: tuple[float, float] | None = None,
    u_scale: float = DEFAULT_U_SCALE,
    columns: str | None = None,
) -> Sweep:
    """The sweep in one cell's captures of shorting pulses."""
    paths = [Path(file) for file in ([files] if isinstance(files, str | Path) else files)]
    wiring = Wiring(shunt_ohm, voltage_probe, current_probe)
    single = None if _checked(mode) is None else mode == "single"
    request = CaptureRequest(wiring, single, tuple(sorted(taus_s)), window_s, u_scale)
    found = of_capture(*read_traces(paths, wiring, hints_of(columns)), request, None).sweep
    assert found
    return found


def eis(
    file: Path | str,
    *,
    window_s: tuple[float, float] | None = None,
    taus_s: Sequence[float] = (),
    sweep: int | None = None,
    u_scale: float = DEFAULT_U_SCALE,
    columns: str | None = None,
) -> SpectrumFigures:
    """The figures of an impedance spectrum. `sweep` chooses one of several, counting from 1."""
    spectrum = choose_sweep(Path(file), read_spectra(Path(file), hints_of(columns)), sweep)
    return figures_of(spectrum, window_s, sorted(taus_s), u_scale)


def query(sql: str, store: Path | str, parameters: Sequence[object] = ()) -> "pd.DataFrame":
    """Rows of the history. Raises `StoreError` rather than give an incomplete answer."""
    with connect(store) as history:
        frame = history.frame(sql, list(parameters))
        if history.damaged:
            raise StoreError(incomplete(history.damaged))
    return frame


def _checked(mode: Mode | None) -> Mode | None:
    if mode not in (None, "stepped", "single"):
        raise InputError(f"mode should be 'stepped' or 'single', not {mode!r}")
    return mode
