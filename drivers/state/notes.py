"""The small files that hold a rig's state."""

import hashlib
import json
import os
import re
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.core.disk import patiently, remove_file, write_whole
from bench.errors import RigError
from bench.specs.rig import RigFile, is_virtual
from drivers.state.place import FILE_MODE, earlier_folder, state_folder, unusable

_OF_THE_MOMENT = (".lock", ".panel-lock", ".holder", ".stop")
_ONLY_FORBIDDING = (".fault", ".failed", ".trial", ".loaded")


def state_stems(rig: RigFile) -> list[Path]:
    """A real rig goes by its name and by its ports; a virtual one exists once for each file."""
    spec = rig.spec
    if is_virtual(spec.port):
        return [_stem(spec.name, f"file {rig.path.resolve()}")]
    named = spec.instruments.places if spec.instruments else [spec.port]
    ports = {(str(Path(p).resolve()) if p.startswith("/") else p).casefold() for p in named}
    return [_stem(spec.name, f"name {spec.name}"), *(_stem("port", p) for p in sorted(ports))]


def instrument_stem(name: str) -> Path:
    return _stem("instrument", name)


def _stem(label: str, key: str) -> Path:
    readable = re.sub(r"[^A-Za-z0-9_-]", "_", label)[:40]
    stem = state_folder() / f"{readable}-{hashlib.sha256(os.fsencode(key)).hexdigest()[:12]}"
    if earlier := earlier_folder():
        _move_notes(earlier / stem.name, stem)
    return stem


def _move_notes(earlier: Path, stem: Path) -> None:
    """Anyone can write to the earlier folder, so a note such as firmware must be this user's."""
    for old, status in _lasting_notes(earlier):
        if old.suffix in _ONLY_FORBIDDING or status.st_uid in (0, os.getuid()):
            with suppress(RigError):
                new, note = stem.with_suffix(old.suffix), read_note(old)
                if note is not None and not new.exists():
                    write_note(new, note)
                remove_note(old)


def protect_notes(stem: Path) -> None:
    """Mark the first release's notes against a clean-up. Call it with the rig's lock held."""
    for path, status in _lasting_notes(stem):
        if FILE_MODE & ~status.st_mode & stat.S_ISVTX and (note := read_note(path)) is not None:
            write_note(path, note)


def _lasting_notes(stem: Path) -> list[tuple[Path, os.stat_result]]:
    found = []
    for path in stem.parent.glob(f"{stem.name}.*"):
        with suppress(OSError):
            if stat.S_ISREG((status := path.lstat()).st_mode) and path.suffix not in _OF_THE_MOMENT:
                found.append((path, status))
    return found


def write_note(path: Path, note: dict[str, Any]) -> None:
    """Replace a small JSON file in one step, so that any user can replace it in turn."""
    try:
        write_whole(path, json.dumps(note).encode(), mode=FILE_MODE)
    except OSError as error:
        raise unusable(path.parent, error) from None


def read_note(path: Path) -> dict[str, Any] | None:
    try:
        note = json.loads(patiently(path.read_bytes))
    except FileNotFoundError:
        return None
    except (OSError, ValueError):
        return {}
    return note if isinstance(note, dict) else {}


def state_paths(rig: RigFile, suffix: str) -> list[Path]:
    return [stem.with_suffix(suffix) for stem in state_stems(rig)]


def remove_note(path: Path) -> None:
    try:
        remove_file(path)
    except OSError as error:
        raise unusable(path.parent, error) from None
