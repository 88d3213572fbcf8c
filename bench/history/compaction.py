"""Merging small files, with no lock: writers, readers and other compactions may run meanwhile.

A file is deleted only after each of its writes was seen in a sound file that `assign_writes` ranks
higher. The highest file that holds a write is therefore never deleted, whoever else is at work.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa

from bench.errors import StoreError
from bench.history import schema
from bench.history.folder import (
    Files,
    Folder,
    describe,
    despite_compaction,
    reporting,
    require_store,
)
from bench.history.format import layout, manifest, parquet, receipts
from bench.history.format.holdings import (
    WritesByFile,
    assign_writes,
    data_names,
    partitions,
    set_aside,
    writes_by_file,
)
from bench.history.format.losses import EVERYTHING, lost_names
from bench.history.format.manifest import DamagedFileError
from bench.history.places import open_files
from bench.history.repair import repair, unwrap_kept_files

PACK_BYTES = 16_000_000
_CELL_KEY = list(schema.CELL_KEY)


@dataclass(frozen=True)
class Compacted:
    """`damaged` are the files, set aside or deleted, whose rows are still missing."""

    files_before: int
    files_after: int
    damaged: tuple[str, ...]


def compact(store: Path | str) -> Compacted:
    """Check every file, repair or set aside the damaged ones, and merge each month's small ones."""
    files = open_files(store)
    before = after = 0
    with reporting(files, "cannot compact the history"):
        require_store(files)
        if layout.is_remote(store):
            unwrap_kept_files(files)
        receipts.add_lacking(files)
        for dataset in schema.DATASETS:
            for folder in partitions(files, dataset):
                counted = dataset != schema.RECEIPTS
                before += counted * len(data_names(files, folder))
                despite_compaction(partial(_compact_folder, files, dataset, folder))
                after += counted * len(data_names(files, folder))
        lost = despite_compaction(partial(lost_names, files, EVERYTHING))
    return Compacted(before, after, describe(files, lost))


def _compact_folder(files: Files, dataset: str, folder: str) -> None:
    if isinstance(files, Folder):
        files.remove_abandoned(folder)
    held = _sound(files, data_names(files, folder))
    if dataset == "measurements":
        for name in _pending(files, folder, held):
            del held[name]
    while True:
        for name in held.keys() - assign_writes(held).keys():
            files.remove(name)
            del held[name]
        groups = _groups({name: files.size(name) for name in held})
        if not groups:
            return
        for group in groups:
            pack, writes = _merge(files, dataset, folder, {name: held.pop(name) for name in group})
            held[pack] = writes


def _sound(files: Files, names: Sequence[str]) -> WritesByFile:
    held = {}
    for name in names:
        try:
            held[name] = manifest.check(files.read(name)).writes
        except DamagedFileError:
            if repair(files, name):
                held[name] = manifest.peek(files, name).writes
            else:
                set_aside(files, name)
    return held


def _pending(files: Files, folder: str, held: WritesByFile) -> list[str]:
    """The measurements that have no result. They stay loose, which is how readers find them."""
    loose = {write: name for name in held if (write := layout.loose_write(name))}
    runs = set(map(layout.run_key_of, loose))
    results = data_names(files, folder.replace("measurements", "results", 1)) if runs else []
    for name, writes in writes_by_file(files, results, set()).items():
        if wanted := {write for write in writes if layout.run_key_of(write) in runs}:
            try:
                table = parquet.decode("results", files.read(name), wanted, _CELL_KEY)
            except DamagedFileError:
                continue
            for key in table.select(_CELL_KEY).to_pylist():
                loose.pop(layout.measurement_id(**key), None)
    return list(loose.values())


def _groups(sizes: Mapping[str, int]) -> list[list[str]]:
    """Sets of two or more files that together fit in a pack, in order of time, small ones first."""
    groups: list[list[str]] = []
    room = 0
    for name in sorted(sizes, key=lambda name: (sizes[name] > PACK_BYTES // 8, name)):
        if sizes[name] > room or not groups:
            groups.append([])
            room = PACK_BYTES
        groups[-1].append(name)
        room -= sizes[name]
    return [group for group in groups if len(group) > 1]


def _merge(
    files: Files, dataset: str, folder: str, held: WritesByFile
) -> tuple[str, frozenset[str]]:
    """Replace these files with one pack; its name and its writes."""
    try:
        table = pa.concat_tables(
            parquet.decode(dataset, files.read(name), share)
            for name, share in assign_writes(held).items()
        )
    except DamagedFileError:
        raise StoreError(f"{files}: a file in {folder} reads differently each time") from None
    writes = frozenset().union(*held.values())
    pack = layout.pack_name(folder, writes)
    content = parquet.encode(dataset, table.combine_chunks())
    files.put(pack, content)
    for name in held.keys() - {pack}:
        files.remove(name)
    return pack, writes
