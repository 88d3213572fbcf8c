"""Holding the rig for a whole run, and the state that each test finds it in and leaves it in."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import FrameType

import pytest

from bench.core.points import Finding
from bench.errors import InputError, Interruption, RigBusy, RigError, RigFault
from bench.specs.rig import scheme_of
from drivers.access import RigAccess
from drivers.base import BaseRig
from drivers.state.lock import rig_lock
from drivers.state.trial_builds import refuse_test_build
from drivers.stm32.firmware import on_trial
from drivers.stm32.flash import read_image
from drivers.stm32.rig import Stm32Rig
from drivers.stm32.trips import error_for_trip

Handler = Callable[[int, FrameType | None], object] | signal.Handlers


def check_firmware(access: RigAccess, image: Path) -> None:
    file = access.board_file("firmware to test")
    read_image(image)
    if scheme_of(file.spec.port) == "sim":
        raise InputError.at(file.path, "port: sim:// runs no firmware; use emu:// to test an image")


@contextmanager
def held_rig(
    access: RigAccess, firmware: Path | None, wait: bool, tell: Callable[[str], None]
) -> Iterator[BaseRig]:
    """One lock covers flashing a test build, the tests, and putting the release back."""
    file = access.file
    with ExitStack() as stack:
        stack.enter_context(_handling(signal.SIGTERM, signal.default_int_handler))
        # Entered before all that it protects, so that it ends after them.
        shield = stack.enter_context(ExitStack())
        try:
            stack.enter_context(rig_lock(file, "a HIL run", wait, lambda h: tell(f"{h}; waiting")))
        except RigBusy as busy:
            raise RigBusy(busy.holder, "; try later, or add --hil-wait") from None
        if firmware is None:
            refuse_test_build(file)
        elif scheme_of(file.spec.port) == "emu":
            patch = stack.enter_context(pytest.MonkeyPatch.context())
            patch.setenv("CAPBENCH_FIRMWARE", str(firmware))
        else:
            tell(f"flashing {firmware}")
            stack.enter_context(on_trial(file, firmware))
        rig = stack.enter_context(access.driver.opened(file))
        try:
            yield rig
        finally:
            # A cancelled job is signalled twice, and the second must not cut the flashing short.
            for number in (signal.SIGINT, signal.SIGTERM):
                shield.enter_context(_handling(number, signal.SIG_IGN))


@contextmanager
def _handling(number: signal.Signals, handler: Handler) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, before)


def reset(rig: BaseRig) -> None:
    """Restart a board, and open everything, so that no test depends on the one before."""
    if isinstance(rig, Stm32Rig):
        with suppress(Interruption):  # It has reset by itself, or its answer was lost.
            rig.board.restart()
    else:
        rig.retrying(rig.make_safe)
    rig.retrying(rig.recover)
    rig.interruptions = 0


def left_behind(rig: BaseRig) -> list[Finding]:
    """What is wrong with the state that a test has left. Everything is opened in any case."""
    try:
        closed = rig.left_closed()
        status = rig.board.status() if isinstance(rig, Stm32Rig) else None
    except Interruption as interruption:
        return [interrupted(str(interruption))]
    finally:
        with suppress(RigError):
            rig.make_safe()
    found = []
    if closed:
        found.append(Finding("left_closed", f"the test ended with {' and '.join(closed)} closed"))
    if status and status.trip != "NONE":
        error = error_for_trip(status.trip)
        cause = error.cause if isinstance(error, RigFault) else "left_tripped"
        found.append(Finding(cause, f"the test ended with trip {status.trip} latched: {error}"))
    if rig.interruptions:
        detail = f"the driver redid {rig.interruptions} of its steps"
        if status and status.reset != "SOFTWARE":  # Every test begins with such a reset.
            detail += f"; cause of its reset: {status.reset}"
        found.append(interrupted(detail))
    return found


def interrupted(detail: str) -> Finding:
    """The driver rides these out in production, which would hide a firmware that crashes."""
    return Finding(
        "interruption",
        f"the board reset, fell behind or lost contact during a test ({detail}); check its supply "
        "and cable, and suspect the firmware",
    )
