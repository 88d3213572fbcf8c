"""Whether a HIL run has put a test build of the firmware on a rig.

The rig lock dies with a HIL run that is killed. This note outlives it.
"""

from datetime import UTC, datetime

from bench.errors import RigFault
from bench.specs.rig import RigFile
from drivers.state.notes import read_note, remove_note, state_paths, write_note


def begin_trial(rig: RigFile, version: str) -> None:
    """Call before the test build is written: the note has to survive a power cut after that."""
    for path in state_paths(rig, ".trial"):
        write_note(path, {"version": version, "since": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"})


def end_trial(rig: RigFile) -> None:
    for path in state_paths(rig, ".trial"):
        remove_note(path)


def build_on_trial(rig: RigFile) -> str | None:
    """The version of the test build that the board may hold, if there is one."""
    notes = [note for note in map(read_note, state_paths(rig, ".trial")) if note is not None]
    return str(notes[0].get("version", "unknown")) if notes else None


def refuse_test_build(rig: RigFile) -> None:
    if version := build_on_trial(rig):
        raise RigFault(
            "test_build",
            f"a HIL run that did not finish left test firmware {version} on rig {rig.spec.name}; "
            "put the released firmware back with `capbench rig restore`",
        )
