"""Bringing up a rig: one step after another, each needing those before it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Literal

from bench.core.points import Finding
from bench.errors import CapbenchError
from bench.quality import diagnosis
from bench.specs.rig import PEDESTAL, RigFile
from drivers.lock import rig_lock
from drivers.rig import Rig
from drivers.service import standing_fault
from drivers.trial import refuse_test_build
from drivers.wire.link import Link
from drivers.wire.transport import Transport
from flows.procedures.standing import standing_of
from flows.procedures.verify import RANGES, check_references, examine

_LINE_TESTS = 50

Result = Literal["ok", "note", "failed"]
Outcome = tuple[Result, str]


@dataclass(frozen=True)
class Step:
    """A `note` is work that is left to do. Nothing follows a step that `failed`."""

    name: str
    result: Result
    message: str


def bring_up(file: RigFile, wait: bool = False) -> Iterator[Step]:
    """Nothing is switched until the readings at rest are sound. The rig's service is unchanged."""
    name = "lock"
    try:
        with ExitStack() as stack:
            stack.enter_context(rig_lock(file, "capbench rig doctor", wait))
            refuse_test_build(file)
            yield Step(name, "ok", "nobody else is using the rig")
            name = "port"
            transport = stack.enter_context(closing(Transport(file.spec.port, file.path)))
            yield Step(name, "ok", f"{file.spec.port} is open")
            name = "board"
            rig = Rig(file, Link(transport))
            for name, check in _CHECKS.items():
                step = Step(name, *check(rig))
                yield step
                if step.result == "failed":
                    return
    except CapbenchError as error:
        yield Step(name, "failed", str(error))


def _board(rig: Rig) -> Outcome:
    identity = rig.identity
    found = f"{identity.model} {identity.board_id}, firmware {identity.firmware}"
    if rig.board.status().reset == "WATCHDOG":
        return "note", f"{found}; it last started because its watchdog ran out"
    if rig.trip_at_opening != "NONE":
        return "note", f"{found}; trip {rig.trip_at_opening} was latched, and is now cleared"
    if identity.kind == "hardware" and not rig.spec.board_id:
        return "note", f'{found}; add board_id = "{identity.board_id}" to the rig file'
    return "ok", found


def _line(rig: Rig) -> Outcome:
    link = rig.board.link
    before = link.retries
    for _ in range(_LINE_TESTS):
        rig.board.status()
    if retries := link.retries - before:
        advice = "check the ground wire, and keep the cable short and away from the loop"
        return "note", f"{_LINE_TESTS} requests needed {retries} repeats; {advice}"
    return "ok", f"{_LINE_TESTS} requests were answered at the first try"


def _zero(rig: Rig) -> Outcome:
    zeros = [rig.read_zero(current_range) for current_range in RANGES]
    if findings := diagnosis.zero_findings(zeros, diagnosis.OFFSET_LIMIT_COUNTS):
        return "failed", _joined(findings)
    if findings := diagnosis.zero_findings(zeros, diagnosis.OFFSET_NOTED_COUNTS):
        return "note", _joined(findings)
    offset = max(abs(mean - PEDESTAL) for zero in zeros for mean in (zero.mean_i, zero.mean_u))
    noise = max(max(zero.variance_i, zero.variance_u) for zero in zeros) ** 0.5
    return "ok", f"offsets are within {offset:.1f} counts, and noise is {noise:.1f} counts rms"


def _temperature(rig: Rig) -> Outcome:
    celsius = rig.temperature_c()
    if celsius is None:
        return "note", "no thermometer answers, so results will carry no temperature"
    return "ok", f"{celsius:g} °C"


def _loads(rig: Rig) -> Outcome:
    check_references(rig.file)
    check = examine(rig, "", "alone")
    # An expired calibration has a step of its own.
    if findings := [found for found in check.findings if found.cause != "calibration_expired"]:
        return "failed", _joined(findings)
    loops = {load.slot: load.loop_ohm for load in check.loads if load.loop_ohm is not None}
    listed = ", ".join(f"{ohm * 1e3:.1f} mΩ in slot {slot}" for slot, ohm in loops.items())
    return "ok", f"the relays, charger and switch work, each load matches its twin; loop {listed}"


def _calibration(rig: Rig) -> Outcome:
    if rig.calibration is None:
        return "note", "there is none for this board; run `capbench calibrate`"
    if expired := [note for note in standing_of(rig) if note.cause == "calibration_expired"]:
        return "failed", _joined(expired)
    return "ok", f"valid until {rig.calibration.expires_at:%Y-%m-%d}"


def _service(rig: Rig) -> Outcome:
    fault = standing_fault(rig.file)
    return ("failed", str(fault)) if fault else ("ok", "the rig is in service")


def _joined(findings: Sequence[Finding]) -> str:
    return ". ".join(finding.message for finding in findings)


_CHECKS = {
    "board": _board,
    "line": _line,
    "zero": _zero,
    "temperature": _temperature,
    "loads": _loads,
    "calibration": _calibration,
    "service": _service,
}
