"""Bringing up a rig: one step after another, each needing those before it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from functools import cache, partial
from itertools import chain
from pathlib import Path
from typing import Literal

from bench.core.points import Finding
from bench.core.results import Verification
from bench.errors import CapbenchError
from bench.quality.electronics import Size, supply_dip
from bench.specs.rig import RigFile, is_virtual
from drivers.access import RigAccess
from drivers.base import Diagnosis
from drivers.protocols import Rig
from drivers.state.lock import rig_lock
from drivers.state.out_of_service import why_out_of_service
from drivers.state.place import risk_to_state, state_folder
from drivers.state.trial_builds import refuse_test_build
from flows.procedures import electronics
from flows.procedures.rig_notes import notes_on
from flows.procedures.verify import check_against_twins


@dataclass(frozen=True)
class Step:
    """A `note` is work that is left to do. Nothing follows a step that `failed`."""

    name: str
    result: Literal["ok", "note", "failed"]
    message: str


def bring_up(
    access: RigAccess, wait: bool = False, transcript: Path | None = None
) -> Iterator[Step]:
    """Nothing is shorted until the readings at rest are sound. The rig's service is unchanged.

    A `transcript` holds only the driver's own steps, which keeps it small enough to send.
    """
    name, file = "lock", access.file
    recorded = access.driver.recorded(file, transcript) if transcript else None
    try:
        with ExitStack() as stack:
            stack.enter_context(rig_lock(file, "capbench rig doctor", wait))
            refuse_test_build(file)
            yield Step(name, "ok", "nobody else is using the rig")
            yield Step("state", *_state(file))
            name, opened = "port", stack.enter_context(ExitStack())
            rig = opened.enter_context(recorded or closing(access.driver(file)))
            yield Step(name, "ok", f"{file.spec.port} is open")
            name = "board"
            rig.begin()
            steps = [*rig.diagnoses().items()]

            def without_recording() -> Diagnosis:
                nonlocal rig
                opened.close()
                rig = opened.enter_context(closing(access.driver(file)))
                rig.begin()
                return "ok", f"the steps so far are in {transcript}"

            if recorded:
                steps.append(("transcript", without_recording))
            for name, diagnose in chain(steps, _steps(lambda: rig)):
                step = Step(name, *diagnose())
                yield step
                if step.result == "failed":
                    return
    except CapbenchError as error:
        yield Step(name, "failed", str(error))


def _steps(open_rig: Callable[[], Rig]) -> Iterator[tuple[str, Callable[[], Diagnosis]]]:
    """Of the rig as it is open when their turn comes."""
    rig = open_rig()
    check = cache(partial(check_against_twins, rig))
    steps: dict[str, Callable[[], Diagnosis]] = {
        "temperature": partial(_temperature, rig),
        "loads": lambda: _loads(check()),
        **{name: partial(_flaw, rig, test) for name, test in electronics.TESTS.items()},
        "supply_dip": lambda: _of_size(supply_dip(check().loads, rig.spec)),
        "calibration": partial(_calibration, rig),
        "service": partial(_service, rig),
    }
    yield from steps.items()


def _state(file: RigFile) -> Diagnosis:
    """A simulated rig has nothing to lose."""
    where = f"the rig's lock and its out-of-service note are kept in {state_folder()}"
    risk = None if is_virtual(file.spec.port) else risk_to_state()
    return ("note", f"{where}. {risk}") if risk else ("ok", where)


def _flaw(rig: Rig, test: Callable[[Rig], Size | None]) -> Diagnosis:
    return _of_size(rig.retrying(lambda: test(rig)))


def _of_size(size: Size | None) -> Diagnosis:
    if size is None:
        return "ok", "not measured, since this rig's driver, switch or dummy loads do not allow it"
    return ("failed", _joined(size.findings)) if size.findings else ("ok", size.text)


def _temperature(rig: Rig) -> Diagnosis:
    celsius = rig.temperature_c()
    if celsius is None:
        return "note", "no thermometer answers, so results will carry no temperature"
    return "ok", f"{celsius:g} °C"


def _loads(check: Verification) -> Diagnosis:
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
