"""Which firmware a rig must return to, and whether a test build is on it meanwhile.

The rig lock dies with a HIL run that is killed. These notes outlive it.
"""

import base64
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from bench.errors import RigFault
from bench.specs.rig import RigFile
from drivers.flash import Image
from drivers.state import read_note, state_stems, unusable, write_note


@dataclass(frozen=True)
class Release:
    """What `capbench rig flash` wrote last. `probe` is None if it used the boot loader."""

    image: Image
    probe: str | None


def keep_release(rig: RigFile, release: Release) -> None:
    data = base64.b64encode(release.image.data).decode()
    note = {"version": release.image.version, "probe": release.probe, "data": data}
    for path in _paths(rig, ".released"):
        write_note(path, note)


def release_of(rig: RigFile) -> Release | None:
    for note in filter(None, map(read_note, _paths(rig, ".released"))):
        try:
            return Release(Image(base64.b64decode(note["data"]), note["version"]), note["probe"])
        except (KeyError, TypeError, ValueError):
            continue
    return None


def begin_trial(rig: RigFile, version: str) -> None:
    """Call before the test build is written: the note has to survive a power cut after that."""
    for path in _paths(rig, ".trial"):
        write_note(path, {"version": version, "since": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC"})


def end_trial(rig: RigFile) -> None:
    for path in _paths(rig, ".trial"):
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise unusable(path.parent, error) from None


def build_on_trial(rig: RigFile) -> str | None:
    """The version of the test build that the board may hold, if there is one."""
    notes = [note for note in map(read_note, _paths(rig, ".trial")) if note is not None]
    return str(notes[0].get("version", "unknown")) if notes else None


def refuse_test_build(rig: RigFile) -> None:
    if version := build_on_trial(rig):
        raise RigFault(
            "test_build",
            f"a HIL run that did not finish left test firmware {version} on rig {rig.spec.name}; "
            "put the released firmware back with `capbench rig restore`",
        )


def _paths(rig: RigFile, suffix: str) -> list[Path]:
    return [stem.with_suffix(suffix) for stem in state_stems(rig)]
