"""Bringing up a rig: one step after another, each needing those before it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import partial
from typing import Literal

from bench.core.points import Finding
from bench.errors import CapbenchError
from drivers.access import RigAccess
from drivers.base import Diagnosis
from drivers.protocols import Rig
from drivers.state.lock import rig_lock
from drivers.state.out_of_service import why_out_of_service
from drivers.state.trial_builds import refuse_test_build
from flows.procedures.rig_notes import notes_on
from flows.procedures.verify import check_against_twins


@dataclass(frozen=True)
class Step:
    """A `note` is work that is left to do. Nothing follows a step that `failed`."""

    name: str
    result: Literal["ok", "note", "failed"]
    message: str


def bring_up(access: RigAccess, wait: bool = False) -> Iterator[Step]:
    """Nothing is switched until the readings at rest are sound. The rig's service is unchanged."""
    name, file = "lock", access.file
    try:
        with ExitStack() as stack:
            stack.enter_context(rig_lock(file, "capbench rig doctor", wait))
            refuse_test_build(file)
            yield Step(name, "ok", "nobody else is using the rig")
            name = "port"
            rig = stack.enter_context(closing(access.driver(file)))
            yield Step(name, "ok", f"{file.spec.port} is open")
            name = "board"
            rig.begin()
            steps = dict(rig.diagnoses())
            steps |= {name: partial(check, rig) for name, check in _CHECKS.items()}
            for name, diagnose in steps.items():
                step = Step(name, *diagnose())
                yield step
                if step.result == "failed":
                    return
    except CapbenchError as error:
        yield Step(name, "failed", str(error))


def _temperature(rig: Rig) -> Diagnosis:
    celsius = rig.temperature_c()
    if celsius is None:
        return "note", "no thermometer answers, so results will carry no temperature"
    return "ok", f"{celsius:g} °C"


def _loads(rig: Rig) -> Diagnosis:
    check = check_against_twins(rig)
    # An expired calibration has a step of its own.
    if findings := [found for found in check.findings if found.cause != "calibration_expired"]:
        return "failed", _joined(findings)
    loops = {load.slot: load.loop_ohm for load in check.loads if load.loop_ohm is not None}
    listed = ", ".join(f"{ohm * 1e3:.1f} mΩ in slot {slot}" for slot, ohm in loops.items())
    return "ok", f"the relays, charger and switch work, each load matches its twin; loop {listed}"


def _calibration(rig: Rig) -> Diagnosis:
    if rig.calibration is None:
        return "note", "there is none for this board; run `capbench calibrate`"
    if expired := [note for note in notes_on(rig) if note.cause == "calibration_expired"]:
        return "failed", _joined(expired)
    return "ok", f"valid until {rig.calibration.expires_at:%Y-%m-%d}"


def _service(rig: Rig) -> Diagnosis:
    fault = why_out_of_service(rig.file)
    return ("failed", str(fault)) if fault else ("ok", "the rig is in service")


def _joined(findings: Sequence[Finding]) -> str:
    return ". ".join(finding.message for finding in findings)


_CHECKS = {
    "temperature": _temperature,
    "loads": _loads,
    "calibration": _calibration,
    "service": _service,
}
