"""Copying a bench's own history to the shared one.

There is no queue to lose: what the shared store lacks is found by comparing the two, so an
upload can be cut short, repeated, or run from many benches at once.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bench.errors import InputError, StoreError
from bench.history import schema
from bench.history.folder import Files, describe, despite_compaction, reporting, require_store
from bench.history.format import layout, manifest, parquet
from bench.history.format.holdings import (
    assign_writes,
    data_names,
    lost_names,
    partitions,
    writes_among,
    writes_by_file,
)
from bench.history.format.manifest import DamagedFileError
from bench.history.kept_files import is_record
from bench.history.places import open_files


@dataclass(frozen=True)
class Uploaded:
    """What was sent. `damaged` are the local files that could not be."""

    files: int
    bytes: int
    damaged: tuple[str, ...]


def upload(store: Path | str, shared: Path | str) -> Uploaded:
    """Add to `shared` every row of `store` that it lacks. Nothing is deleted from either."""
    source, target = open_files(store), open_files(shared)
    if str(source) == str(target) and not layout.is_remote(store):
        raise InputError.at(str(target), "this is the store itself; give the shared one with --to")
    with reporting(source, "cannot read the history"):
        require_store(source)
    sizes: list[int] = []
    damaged: set[str] = set()
    damaged_records: set[str] = set()
    with reporting(target, "cannot upload, so the results stay on this PC for the next try"):
        if not target.exists():
            raise StoreError(
                f"{target}: the shared store is not there, so the results stay on this PC; "
                "mount the share, or create the folder or bucket if it is new"
            )
        layout.refuse_newer(target, target.folders(""))
        despite_compaction(partial(_send_all, source, target, sizes, damaged))
        sizes += _send_kept_files(source, target, damaged_records)
        lost = [name for d in schema.DATASETS for name in lost_names(source, d, damaged)]
    return Uploaded(len(sizes), sum(sizes), describe(source, [*lost, *damaged_records]))


def _send_all(source: Files, target: Files, sizes: list[int], damaged: set[str]) -> None:
    # Listed backwards and sent forwards, no row arrives without those that it rests on, even
    # while a run is being stored.
    listed = [
        (dataset, folder, data_names(source, folder))
        for dataset in reversed(schema.DATASETS)
        for folder in partitions(source, dataset)
    ]
    for dataset, folder, names in reversed(listed):
        there = data_names(target, folder)
        if not {*names} <= {*there}:
            have = writes_among(target, there)
            for name, share in assign_writes(writes_by_file(source, names, damaged)).items():
                try:
                    if wanted := share - have:
                        sizes.append(_send(source, target, dataset, name, wanted))
                except DamagedFileError:
                    damaged.add(name)


def _unsent(source: Files, target: Files, folder: str) -> list[str]:
    return sorted({*source.names(folder)} - {*target.names(folder)})


def _send_kept_files(source: Files, target: Files, damaged: set[str]) -> Iterator[int]:
    """Send the frozen baselines and the instruments' records; the number of bytes of each."""
    for name in _unsent(source, target, layout.BASELINES):
        if name.endswith(".json"):
            target.put(name, content := source.read(name))
            yield len(content)
    for name in _unsent(source, target, layout.RECORDS):
        if "/." in name:  # Still being written.
            continue
        if is_record(name, content := source.read(name)):
            target.put(name, content)
            yield len(content)
        else:
            damaged.add(name)


def _send(source: Files, target: Files, dataset: str, name: str, writes: frozenset[str]) -> int:
    """Send a file, or the part of a pack that holds these writes; the number of bytes."""
    content = source.read(name)
    if manifest.check(content).writes != writes:
        content = parquet.encode(dataset, parquet.decode(dataset, content, writes))
        name = layout.pack_name(name.rpartition("/")[0], writes)
    target.put(name, content)
    return len(content)
