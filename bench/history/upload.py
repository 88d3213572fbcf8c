"""Copying a bench's own history to the shared one.

There is no queue to lose: what the shared store lacks is found by comparing the two, so an
upload can be cut short, repeated, or run from many benches at once.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from pyarrow.compute import field

from bench.errors import InputError, StoreError
from bench.history import schema
from bench.history.audit.late_failures import Failure, hold_overtaken
from bench.history.folder import Files, describe, despite_compaction, reporting, require_store
from bench.history.format import layout, manifest, parquet, receipts
from bench.history.format.holdings import (
    assign_writes,
    data_names,
    partitions,
    writes_among,
    writes_by_file,
)
from bench.history.format.losses import EVERYTHING, lost_names
from bench.history.format.manifest import DamagedFileError
from bench.history.format.soundness import is_sound
from bench.history.places import open_files
from bench.history.repair import Inspection
from bench.history.store import Store


@dataclass(frozen=True)
class Uploaded:
    """What was sent, and read back. `warnings` tell of holds and of repairs.

    `damaged` are the local files that could not be sent, and shared ones that are beyond repair.
    """

    files: int
    bytes: int
    damaged: tuple[str, ...]
    warnings: tuple[str, ...] = ()


def upload(store: Path | str, shared: Path | str) -> Uploaded:
    """Add to `shared` every row of `store` that it lacks, or has only in a damaged file."""
    source, target = open_files(store), open_files(shared)
    if str(source) == str(target) and not layout.is_remote(store):
        raise InputError.at(str(target), "this is the store itself; give the shared one with --to")
    with reporting(source, "cannot read the history"):
        require_store(source)
    sizes: list[int] = []
    warnings: list[str] = []
    damaged: set[str] = set()

    def hold(failures: list[Failure]) -> None:
        warnings.extend(hold_overtaken(Store(shared), failures, "capbench upload"))

    with reporting(target, "cannot upload, so the results stay on this PC for the next try"):
        if not target.exists():
            raise StoreError(
                f"{target}: the shared store is not there, so the results stay on this PC; "
                "mount the share, or create the folder or bucket if it is new"
            )
        layout.refuse_newer(target, target.folders(""))
        # What this PC has lost, or cannot send, is then missed in the shared store too.
        due = despite_compaction(lambda: receipts.inventory(source))
        inspection = Inspection(source, target)
        despite_compaction(partial(inspection.run, due))
        despite_compaction(partial(_send_all, source, target, hold, sizes, damaged))
        sizes += _send_kept_files(source, target, damaged)
        despite_compaction(lambda: receipts.acknowledge_all(target, due))
        lost = despite_compaction(lambda: lost_names(source, EVERYTHING, damaged))
        lost += [name for name in damaged if name.startswith(f"{layout.BASELINES}/")]
        left = despite_compaction(partial(_still_damaged, target, inspection.beyond_repair))
    if repaired := len(inspection.repaired) + len(inspection.beyond_repair) - len(left):
        warnings.append(f"damaged files in {target} that were repaired: {repaired}")
    unsound = describe(source, lost) + describe(target, left)
    return Uploaded(len(sizes), sum(sizes), unsound, tuple(warnings))


def _still_damaged(target: Files, found: list[str]) -> list[str]:
    """Of the files that could not be repaired, those whose rows this upload has not brought."""
    lost = lost_names(target, EVERYTHING) if found else []
    in_place = [name for name in found if _is_damaged(target, name)]
    aside = (layout.aside_name(name) for name in found if name not in in_place)
    return in_place + [name for name in aside if name in lost]


def _is_damaged(files: Files, name: str) -> bool:
    with suppress(FileNotFoundError):
        return not is_sound(name, files.read(name))
    return False


def _send_all(
    source: Files,
    target: Files,
    hold: Callable[[list[Failure]], None],
    sizes: list[int],
    damaged: set[str],
) -> None:
    # Listed backwards and sent forwards, no row arrives without those that it rests on, even
    # while a run is being stored.
    listed = [
        (dataset, folder, data_names(source, folder))
        for dataset in reversed(schema.DATASETS)
        if dataset != schema.RECEIPTS
        for folder in partitions(source, dataset)
    ]
    unsent = []
    for dataset, folder, names in reversed(listed):
        there = data_names(target, folder)
        if not {*names} <= {*there}:
            have = writes_among(target, there)
            shares = assign_writes(writes_by_file(source, names, damaged)).items()
            unsent += [(dataset, name, share - have) for name, share in shares if share - have]
    if partitions(target, "results"):
        results = [(name, writes) for dataset, name, writes in unsent if dataset == "results"]
        hold(list(_failures(source, results)))
    for dataset, name, writes in unsent:
        try:
            sizes.append(_send(source, target, dataset, name, writes))
        except DamagedFileError:
            damaged.add(name)


def _failures(source: Files, results: list[tuple[str, frozenset[str]]]) -> Iterator[Failure]:
    """Those that this PC's clock has dated. An import states its times, and a revision has one."""
    columns = [
        "part",
        "batch",
        "serial",
        "rig_kind",
        "measured_at",
        "verdict",
        "method",
        "revision",
    ]
    for name, writes in results:
        with suppress(DamagedFileError):
            table = parquet.decode("results", source.read(name), writes, columns)
            dated = (field("method") != "import") & (field("revision") == 0)
            for row in table.filter(dated & (field("verdict") != "PASS")).to_pylist():
                yield Failure(*(row[column] for column in columns[:5]))


def _unsent(source: Files, target: Files, folder: str) -> list[str]:
    return sorted({*source.names(folder)} - {*target.names(folder)})


def _send_kept_files(source: Files, target: Files, damaged: set[str]) -> Iterator[int]:
    """Send the frozen baselines and the instruments' records; the number of bytes of each."""
    baselines = [n for n in _unsent(source, target, layout.BASELINES) if n.endswith(".json")]
    for name in (*baselines, *_unsent(source, target, layout.RECORDS)):
        if "/." in name:  # Still being written.
            continue
        if is_sound(name, content := source.read(name)):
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
