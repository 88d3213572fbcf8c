"""The files that a reader sees at one moment, as SQL that reads each write once."""

import copy
import glob
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import duckdb

from bench.history import schema
from bench.history.folder import Folder
from bench.history.format import layout, manifest
from bench.history.format.holdings import assign_writes, data_names, partitions
from bench.history.format.losses import lost_names
from bench.history.format.manifest import DamagedFileError, Manifest
from bench.history.sql.sandbox import literal

RunFilter = Callable[[str], bool]
"""Chooses runs by their `layout.run_key`."""


def _sql_type(kind: schema.Kind) -> str:
    if isinstance(kind, dict):
        return "STRUCT(" + ", ".join(f'"{n}" {_sql_type(k)}' for n, k in kind.items()) + ")"
    if isinstance(kind, list):
        return f"{_sql_type(kind[0])}[]"
    return f"MAP(VARCHAR, {_sql_type(kind[0])})" if isinstance(kind, tuple) else kind


class Snapshot:
    """Each dataset is listed when first needed. Broken files are added to `damaged`.

    The newest `checked_bytes` of each dataset are checked whole, and the rest by their footers.
    """

    def __init__(
        self,
        folder: Folder,
        database: duckdb.DuckDBPyConnection,
        damaged: set[str],
        checked_bytes: float,
    ) -> None:
        self._folder = folder
        self._database = database
        self._damaged = damaged
        self._checked_bytes = checked_bytes
        self._names: dict[str, list[str]] = {}
        self._manifests: dict[str, dict[str, Manifest]] = {}
        self._checked: dict[str, bool] = {}
        self._opened: dict[str, Manifest] = {}
        self._runs: RunFilter | None = None

    def of_runs(self, runs: RunFilter) -> "Snapshot":
        """The same moment with only these runs, and every action. Other runs' files stay shut."""
        narrow = copy.copy(self)
        narrow._runs, narrow._manifests = runs, {}
        vars(narrow).pop("pending", None)
        return narrow

    def manifests(self, dataset: str) -> dict[str, Manifest]:
        if dataset not in self._manifests:
            self._manifests[dataset] = self._open(self._listed(dataset))
        return self._manifests[dataset]

    @cached_property
    def pending(self) -> dict[str, Manifest]:
        """The measurement files that have no result, found without opening the others."""
        loose = {layout.loose_write(name): name for name in self._listed("measurements")}
        runs = {layout.run_key_of(write) for write in loose if write}
        judged = {
            name: found
            for name, found in (self.manifests("results") if runs else {}).items()
            if not runs.isdisjoint(map(layout.run_key_of, found.writes))
        }
        if judged:
            writes = (w for m in judged.values() for w in m.writes if layout.run_key_of(w) in runs)
            keys = (
                f"SELECT run_id, serial, revision FROM {self.scan('results', judged)} "
                f"WHERE write_id IN ({', '.join(map(literal, writes))})"
            )
            for key in self.rows(keys):
                loose.pop(layout.measurement_id(*key), None)
        return self._open([name for write, name in loose.items() if write])

    def scan(self, dataset: str, files: Mapping[str, Manifest] | None = None) -> str:
        """A subquery with the rows of a dataset, or of some of its files."""
        files = self.manifests(dataset) if files is None else files
        shares = assign_writes({n: self._wanted(dataset, own.writes) for n, own in files.items()})
        whole = [name for name, share in shares.items() if share == files[name].writes]
        parts = [self._select(whole)] if whole else []
        parts += [
            f"{self._select([name])} WHERE write_id IN ({', '.join(map(literal, share))})"
            for name, share in shares.items()
            if share != files[name].writes
        ]
        if not parts:
            columns = schema.DATASETS[dataset].items()
            nulls = ", ".join(f'NULL::{_sql_type(kind)} AS "{name}"' for name, kind in columns)
            parts = [f"SELECT {nulls} LIMIT 0"]
        return f"({' UNION ALL '.join(parts)})"

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        """For a view whose definition depends on what is stored."""
        return self._database.execute(sql).fetchall()

    def lost(self, datasets: Iterable[str]) -> list[str]:
        """The damaged and deleted files whose rows no other file supplies."""
        return lost_names(self._folder, datasets, self._damaged)

    @property
    def datasets(self) -> set[str]:
        """Those that were needed so far."""
        return set(self._names)

    @property
    def loose_files(self) -> int:
        return sum(layout.loose_write(name) is not None for name in self._checked)

    def is_outdated(self) -> bool:
        """Whether a file in use has moved, or proves damaged when it is read whole."""
        if not all((self._folder.root / name).exists() for name in self._checked):
            return True
        for name in [name for name, checked in self._checked.items() if not checked]:
            try:
                self._checked[name] = bool(manifest.check(self._folder.read(name)))
            except FileNotFoundError:
                return True
            except DamagedFileError:
                self._damaged.add(name)
        return not self._damaged.isdisjoint(self._checked)

    def _listed(self, dataset: str) -> list[str]:
        if dataset == "results":
            # A measurement is packed only after its result is stored. In this order, then,
            # no cell can slip between the two listings.
            self._listed("measurements")
        if dataset not in self._names:
            self._names[dataset] = [
                name
                for folder in partitions(self._folder, dataset)
                for name in data_names(self._folder, folder)
            ]
        if self._runs is None:
            return self._names[dataset]
        writes = {name: layout.loose_write(name) for name in self._names[dataset]}
        wanted = self._wanted(dataset, frozenset(filter(None, writes.values())))
        return [name for name, write in writes.items() if write is None or write in wanted]

    def _wanted(self, dataset: str, writes: frozenset[str]) -> frozenset[str]:
        if self._runs is None or dataset == "actions":
            return writes
        return frozenset(write for write in writes if self._runs(layout.run_key_of(write)))

    def _select(self, names: Iterable[str]) -> str:
        root = self._folder.root.as_posix()
        paths = ", ".join(literal(glob.escape(f"{root}/{name}")) for name in names)
        return f"SELECT * FROM read_parquet([{paths}], hive_partitioning = false)"

    def _open(self, names: Sequence[str]) -> dict[str, Manifest]:
        """The manifests of the sound files among `names`."""
        found = {}
        left = self._checked_bytes
        for name in (name for name in reversed(names) if name not in self._damaged):
            if name in self._opened:
                found[name] = self._opened[name]
                continue
            left -= self._folder.path(name).stat().st_size
            try:
                if left >= 0:
                    found[name] = manifest.check(self._folder.read(name))
                else:
                    found[name] = manifest.peek(self._folder, name)
                self._checked[name] = left >= 0
            except DamagedFileError:
                self._damaged.add(name)
        self._opened |= found
        return found
