"""Finding the damaged files of a shared store, and putting sound ones in their place."""

from collections.abc import Iterator
from contextlib import suppress

from bench.history.folder import Files, Folder
from bench.history.format import layout, receipts
from bench.history.format.holdings import data_names, set_aside
from bench.history.format.soundness import WRAPPED_END, is_sound, unwrapped
from bench.history.places import cache_folder


def repair(files: Files, name: str, copy: Files | None = None) -> bool:
    """Replace a damaged file by what is wrapped in it, or by its `copy`. False if neither is sound.

    It may be the only one of its kind, so it is not overwritten until a spare has arrived whole.
    """
    content = unwrapped(files.read(name))
    if copy and not (content and is_sound(name, content)):
        with suppress(FileNotFoundError):
            content = copy.read(name)
    if not (content and is_sound(name, content)):
        return False
    files.put(spare := layout.aside_name(name), content)
    files.put(name, content)
    with suppress(OSError):  # A bench may lack the right to delete, and a sound spare is harmless.
        files.remove(spare)
    return True


def unwrap_kept_files(files: Files) -> None:
    """Repair the baselines and records that a server wrapped. Only their last bytes are read."""
    for name in (*files.names(layout.BASELINES), *files.names(layout.RECORDS)):
        if files.read(name, len(WRAPPED_END)) == WRAPPED_END:
            repair(files, name)


class Inspection:
    """Reads whole, once, each file of a shared store that an upload from `source` relies on.

    The sound ones are remembered by name, size and time, in a cache that may be deleted.
    """

    def __init__(self, source: Files, shared: Files) -> None:
        self._source, self._shared = source, shared
        self._cache = Folder(cache_folder("uploads"))
        self._key = layout.fingerprint(f"{source} {shared}")
        self.repaired: list[str] = []
        self.beyond_repair: list[str] = []

    def run(self, own: receipts.Inventory) -> None:
        """`own` is what the source holds. A data file beyond repair is set aside, if it may be."""
        known: set[str] = set()
        with suppress(OSError):
            known = set(self._cache.read(self._key).decode("latin-1").split())
        sound = set()
        for name in self._relied_on(own):
            size, modified_ns = self._shared.size(name), self._shared.modified_ns(name)
            mark = layout.fingerprint(f"{name} {size} {modified_ns}")
            if mark in known or is_sound(name, self._shared.read(name)):
                sound.add(mark)
            elif repair(self._shared, name, self._source):
                self.repaired.append(name)
            else:
                self.beyond_repair.append(name)
                if name.startswith(f"{layout.DATA}/"):
                    with suppress(OSError):  # Without the right to delete, `compact` will do it.
                        set_aside(self._shared, name)
        if sound != known:
            with suppress(OSError):
                self._cache.put(self._key, "\n".join(sound).encode())

    def _relied_on(self, own: receipts.Inventory) -> Iterator[str]:
        """Other benches' loose files are left to those benches, and to `compact`."""
        yield from (name for name in self._shared.names(layout.BASELINES) if name.endswith(".json"))
        for folder, writes in own.items():
            names = data_names(self._shared, receipts.receipts_of(folder))
            if folder == layout.RECORDS:
                yield from (
                    n for n in self._shared.names(folder) if layout.record_write(n) in writes
                )
            else:
                names += data_names(self._shared, folder)
            for name in names:
                if (write := layout.loose_write(name)) is None or write in writes:
                    yield name
