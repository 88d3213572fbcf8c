"""capbench from Python: the main commands as functions, which return values and raise errors.

The fields of `Sweep`, `Planned`, `Calibration`, `SpectrumFigures`, `Trend` and `Issued` are the
keys of their commands' `--json`. A certificate's page is `Store(store).record(issued.kept_as)`.
"""

import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.core.audit import Status
from bench.core.figures import DEFAULT_U_SCALE, Figure, add_figure
from bench.core.measurement import Measurement, Sweep
from bench.core.points import Finding, Point
from bench.core.results import CellResult, Evidence, Verdict, Verification
from bench.errors import (
    CapbenchError,
    InputError,
    Interruption,
    MeasurementError,
    RigError,
    RigFault,
    Stopped,
    StoreError,
)
from bench.estimators.discharge import Discharge
from bench.estimators.discharge.step import given_rule
from bench.estimators.discharge.twin import discharge_sweep
from bench.estimators.slope import summarise
from bench.estimators.spectrum import SpectrumFigures, figures_of
from bench.history.audit.certificates import Issued
from bench.history.audit.dispositions import Decided, decide
from bench.history.audit.voiding import void
from bench.history.store import Store
from bench.history.views import connect
from bench.instruments.capture import Wiring, read_traces
from bench.instruments.discharge import read_log
from bench.instruments.readings import hints_of
from bench.instruments.spectrum import choose_sweep, read_spectra
from bench.networks.circuit import Circuit
from bench.networks.netlist import read_circuit
from bench.networks.twin import checked_taus, short_circuit
from bench.quality.calibration import Calibration
from bench.reports.issuing import certify
from bench.specs.batch import Batch, read_batch
from bench.specs.part import Part, read_part
from bench.specs.plan import Mode
from bench.specs.rig import RigFile, read_rig
from bench.trends.proposed_limits import Proposal
from bench.trends.request import Charting, Selection
from bench.trends.results import Trend
from bench.trends.selecting.reading import only_part
from bench.trends.trend import part_trend
from drivers.access import AnyRig, open_rig
from drivers.protocols import Design, Identity
from drivers.sampled import SampledRig
from flows import events
from flows.events import Progress, Subscriber
from flows.procedures.calibrate import Meter, calibrate_rig
from flows.procedures.files.measuring import CaptureRequest, DischargeRequest, of_capture
from flows.procedures.one_cell import sweep_slot
from flows.procedures.one_check import check_rig
from flows.procedures.planning.planned import Planned, plan_part, propose_limits
from flows.procedures.planning.request import Request
from flows.procedures.qa.job import LoadTray
from flows.procedures.qa.outcome import QaOutcome
from flows.procedures.recompute import recompute
from flows.start import job_of, start_qa

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "Batch",
    "Calibration",
    "CapbenchError",
    "CellResult",
    "Charting",
    "Circuit",
    "Decided",
    "Design",
    "Discharge",
    "Evidence",
    "Figure",
    "Finding",
    "Identity",
    "InputError",
    "Interruption",
    "Issued",
    "Measurement",
    "MeasurementError",
    "Part",
    "Planned",
    "Point",
    "Proposal",
    "QaOutcome",
    "RigError",
    "RigFault",
    "RigFile",
    "SampledRig",
    "Selection",
    "SpectrumFigures",
    "Status",
    "Stopped",
    "Store",
    "StoreError",
    "Sweep",
    "Trend",
    "Verdict",
    "Verification",
    "add_figure",
    "analyze",
    "calibrate",
    "certify",
    "decide",
    "discharge",
    "eis",
    "events",
    "open_rig",
    "plan",
    "propose_limits",
    "qa",
    "query",
    "read_batch",
    "read_circuit",
    "read_part",
    "read_rig",
    "recompute",
    "sweep",
    "trend",
    "twin",
    "verify",
    "void",
]


def twin(
    circuit: Circuit | Path | str,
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


def plan(
    rig: AnyRig,
    *,
    rated_v: float,
    max_current_a: float,
    out: Path | str | None = None,
    columns: str | None = None,
    **cell: Any,
) -> Planned:
    """A part file for a cell on this rig. `cell` takes the other options of `capbench plan`."""
    return plan_part(rig, Request(rated_v, max_current_a, **cell), hints_of(columns), out)


def sweep(
    rig: AnyRig,
    part: Part | Path | str,
    slot: int,
    *,
    mode: Mode | None = None,
    wait: bool = False,
    progress: Subscriber | None = None,
    stop: threading.Event | None = None,
) -> Sweep:
    """Measure one cell, without judging or storing it. Raises `MeasurementError` if it cannot."""
    found = sweep_slot(rig, part, slot, _checked(mode), wait, Progress.to(progress, stop))[0].sweep
    assert found
    return found


def verify(
    rig: AnyRig,
    store: Store | Path | str | None = None,
    *,
    operator: str | None = None,
    wait: bool = False,
    progress: Subscriber | None = None,
    stop: threading.Event | None = None,
) -> Verification:
    """Check a rig against the twins of its dummy loads, and keep the check if a store is given."""
    history = None if store is None else Store(store)
    return check_rig(rig, history, Progress.to(progress, stop), operator=operator, wait=wait)


def calibrate(
    rig: AnyRig,
    *,
    slot: int | None = None,
    meter_v: float | None = None,
    meter_tolerance: float = 0.001,
    operator: str | None = None,
    wait: bool = False,
    progress: Subscriber | None = None,
    stop: threading.Event | None = None,
) -> Calibration:
    """Calibrate a rig against the dummy load in `slot`, and keep that beside the rig file."""
    meter = None if meter_v is None else Meter(lambda _: meter_v, meter_tolerance)
    return calibrate_rig(rig, slot, meter, operator, wait, Progress.to(progress, stop))[0]


def qa(
    batch: Batch | Path | str,
    rig: AnyRig | None = None,
    part: Part | Path | str = "part.toml",
    store: Store | Path | str = "history",
    *,
    from_files: bool = False,
    mode: Mode | None = None,
    operator: str | None = None,
    resume: bool = False,
    wait: bool = False,
    direct: bool = True,
    load_tray: LoadTray | None = None,
    progress: Subscriber | None = None,
    stop: threading.Event | None = None,
) -> QaOutcome:
    """Measure, judge and store a batch. With `direct=False` it runs as a Prefect flow.

    With `from_files` there is no rig, and the batch's `file` column names each cell's record.
    For more cells than slots, `load_tray(number, count, rows)` is called for each tray, and must
    return once those cells are in the rig.
    """
    inputs = batch, rig, part, store
    job = job_of(*inputs, from_files=from_files, load_tray=load_tray, mode=_checked(mode))
    job = replace(job, operator=operator, resume=resume)
    return start_qa(job, Progress.to(progress, stop), direct=direct, wait=wait)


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


def trend(
    part: Selection | Part | str | None = None,
    store: Store | Path | str = "history",
    *,
    figure: str | None = None,
    charting: Charting | None = None,
) -> Trend:
    """A part's control chart, capability and changes. With no `part`, the history's only one."""
    with connect(Store(store).place) as history:
        if not isinstance(part, Selection):
            part = Selection(
                part.spec.name if isinstance(part, Part) else part or only_part(history)
            )
        return part_trend(history, replace(part, figure=figure or part.figure), charting)


def query(sql: str, store: Store | Path | str, parameters: Sequence[object] = ()) -> "pd.DataFrame":
    """Rows of the history. Raises `StoreError` rather than give an incomplete answer."""
    with connect(Store(store).place) as history:
        frame = history.frame(sql, list(parameters))
        history.require_complete()
    return frame


def _checked(mode: Mode | None) -> Mode | None:
    if mode not in (None, "stepped", "single"):
        raise InputError(f"mode should be 'stepped' or 'single', not {mode!r}")
    return mode
