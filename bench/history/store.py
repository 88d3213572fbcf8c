"""Writing the history, and reading a run back whole."""

import contextlib
import secrets
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

from bench.core.audit import Action
from bench.core.disk import DRAFT
from bench.core.results import CellResult, Metric, Run, RunRecord, Verdict, Verification
from bench.core.runs import login_name
from bench.errors import InputError, StoreError
from bench.history import rows, schema
from bench.history.audit.trail import audited
from bench.history.folder import Folder, describe, despite_compaction, reporting, require_utf8
from bench.history.format import layout, parquet, receipts
from bench.history.format.losses import EVERYTHING, lost_names
from bench.history.kept_files import keep_record, keep_text, kept_record
from bench.history.places import open_files, open_for_reading
from bench.history.rows import Row
from bench.history.runs import columns
from bench.history.runs.ledger import Ledger, put_rows
from bench.history.runs.loading import load_records
from bench.history.runs.staging import StagedLedger, publish
from bench.history.sql.standings import VOID_RUNS
from bench.history.views import connect

MIN_FREE_BYTES = 20_000_000
_CELL_KEY = ("serial", "revision")


class Store:
    """A history. When an `add_` method returns, its rows are on disk; repeating it adds nothing."""

    def __init__(self, path: "Store | Path | str") -> None:
        self.place: Path | str = path.place if isinstance(path, Store) else path
        self._damaged: set[str] = set()

    @cached_property
    def _files(self) -> Folder:
        return open_for_reading(self.place)

    @property
    def path(self) -> Path:
        """The store's folder, or the local mirror of a store on S3."""
        return self._files.root

    @property
    def damaged(self) -> tuple[str, ...]:
        """The files passed over so far, set aside or deleted. Answers may lack their rows."""
        with reporting(self.place, "cannot read the history"):
            lost = despite_compaction(lambda: lost_names(self._files, EVERYTHING, self._damaged))
            return describe(self._files, lost)

    def check_writable(self) -> None:
        """Create the store if need be, and fail now rather than after a cell is measured."""
        with self._writing(""):
            require_utf8(self._files)
            for place in (layout.DATA, *(f"{layout.DATA}/{d}" for d in schema.DATASETS)):
                if place == layout.DATA or (self.path / place).exists():
                    probe = f"{place}/{DRAFT}{secrets.token_hex(8)}"
                    self._files.put(probe, b"capbench")
                    self._files.remove(probe)
            receipts.add_lacking(self._files)
            free = shutil.disk_usage(self.path).free
        if free < MIN_FREE_BYTES:
            raise StoreError(
                f"{self.path}: the disk has {free / 1e6:.0f} MB free, and a run needs "
                f"{MIN_FREE_BYTES / 1e6:.0f} MB; free some space or choose another --store"
            )

    def add_run(self, run: Run) -> None:
        """Store a run before anything else of it: its results copy its operator and software."""
        with self._writing(run.run_id) as ledger:
            _add_one(ledger, "runs", layout.write_id(run.run_id), rows.run_row(run), ["run_id"])

    def close_run(self, run_id: str) -> None:
        """Mark a run as having no cells left to measure, so that it is never resumed."""
        with self._writing(run_id) as ledger:
            _add_one(ledger, "endings", layout.write_id(run_id), {"run_id": run_id}, ["run_id"])

    def add_verification(self, verification: Verification) -> None:
        write = layout.write_id(verification.run_id, verification.verification_id)
        with self._writing(verification.run_id) as ledger:
            row = rows.verification_row(verification)
            _add_one(ledger, "verifications", write, row, ["verification_id"])

    def add_measurement(self, cell: CellResult) -> None:
        """Store one cell with its points and raw pulses. It is PENDING until it has a result."""
        write = layout.measurement_id(cell.run_id, cell.serial, cell.revision)
        with self._writing(cell.run_id) as ledger:
            row = rows.cell_row(replace(cell, verdict=Verdict.PENDING))
            row |= _from_run(ledger, "software", "operator")
            row["points"] = rows.plain(cell.sweep.points if cell.sweep else ())
            row["pulses"] = rows.plain(cell.pulses)
            _add_one(ledger, "measurements", write, row, _CELL_KEY)

    def add_results(self, cells: Iterable[CellResult], *, operator: str | None = None) -> None:
        """Store final verdicts: those of one run all at once, or none of them.

        A cell's raw pulses are kept once, with its measurement, and serve its later revisions.
        `operator` is who made those, by default the login name.
        """
        by_run = defaultdict(list)
        for cell in cells:
            by_run[cell.run_id].append(cell)
        for run_id, group in by_run.items():
            with self._writing(run_id) as ledger:
                self._add_results(ledger, group, operator)

    def _add_results(
        self, ledger: Ledger, cells: Sequence[CellResult], operator: str | None
    ) -> None:
        if any(cell.verdict == Verdict.PENDING for cell in cells):
            raise ValueError("PENDING is not a final verdict")
        new = ledger.unstored("results", [rows.cell_row(cell) for cell in cells], _CELL_KEY)
        if not new:
            return
        by_key = {(cell.serial, cell.revision): cell for cell in cells}
        cells = [by_key[row["serial"], row["revision"]] for row in new]
        if any(cell.pulses for cell in cells):
            measured = {row["serial"] for row in ledger.rows("measurements", columns=["serial"])}
            for cell in cells:
                if cell.pulses and cell.serial not in measured:
                    self.add_measurement(cell)
        # Points and evidence count only with their result, so the last step commits the whole.
        points = [row for cell in cells for row in rows.point_rows(cell)]
        points_id = ledger.id_for(points) if points else None
        if points_id and not ledger.rows("points", [points_id], ["point"]):
            ledger.append("points", points_id, points)
        new = [row | {"points_id": points_id} for row in new]
        write, evidence = ledger.id_for(new), rows.evidence_rows(cells)
        if evidence and not ledger.rows("evidence", [write], ["serial"]):
            ledger.append("evidence", write, evidence)
        first = _from_run(ledger, "software", "operator")
        revised = {"software": version("capbench"), "operator": operator or login_name()}
        traced = [row | (revised if row["revision"] else first) for row in new]
        ledger.append("results", write, traced)

    def add_result_columns(self, run_id: str, values: Mapping[str, Any]) -> None:
        """Store many results of one run, without points or pulses, far faster than one by one.

        `values` are by column of `results`: a list or array, or one value for every row. `extra`
        is a mapping of such columns.
        """
        with self._writing(run_id) as ledger:
            table, identity = columns.results_table(run_id, values)
            write = layout.write_id(run_id, identity)
            stored = ledger.rows("results", columns=_CELL_KEY)
            if any(row["write_id"] == write for row in stored):
                return
            keys = [*stored, *table.select(_CELL_KEY).to_pylist()]
            if len({(row["serial"], row["revision"]) for row in keys}) < len(keys):
                raise ValueError("a serial would have two results of one revision")
            traced = _from_run(ledger, *({"software", "operator"} - values.keys()))
            ledger.append_table("results", write, parquet.filled(table, traced))

    def add_metrics(self, metrics: Iterable[Metric]) -> None:
        by_run = defaultdict(list)
        for metric in metrics:
            by_run[metric.run_id].append(metric)
        for run_id, group in by_run.items():
            with self._writing(run_id) as ledger:
                traced = _from_run(ledger, "software", "git_commit")
                given = [rows.station_row(metric) | traced for metric in group]
                stored = set(map(_reading, ledger.rows("metrics")))
                if new := [row for row in given if _reading(row) not in stored]:
                    ledger.append("metrics", ledger.id_for(new), new)

    def add_records(self, records: Iterable[RunRecord]) -> None:
        """Store many finished runs, as one file for each dataset and month."""
        staged = _StagingStore(self.place)
        for record in records:
            staged.add_run(record.run)
            for verification in record.verifications:
                staged.add_verification(verification)
            staged.add_results(record.cells)
            staged.close_run(record.run.run_id)
        with self._writing(""):
            publish(self._files, staged.ledgers)

    def add_action(self, action: Action) -> None:
        """Add to the audit trail. Unlike a result, an action may go straight to a store on S3."""
        table = parquet.to_table("actions", rows.action_rows(action))
        stamp = {"write_id": layout.write_id(action.action_id), "stored_at": action.acted_at}
        place = layout.partition("actions", action.action_id)
        with reporting(self.place, "cannot write the history"):
            receipts.add_lacking(files := open_files(self.place))
            put_rows(files, "actions", place, parquet.filled(table, stamp))

    def keep_text(self, path: Path, text: str) -> dict[str, str]:
        """Keep a file that an action rests on, and give its entry for the action's `files`."""
        name = path.name.encode(errors="replace").decode()
        return {name: keep_text(open_files(self.place), path, text)}

    def keep_record(self, path: Path) -> str:
        """Copy an instrument's file into the store, and give the name that `record` takes."""
        return keep_record(self._files, path)

    def record(self, name: str) -> Path:
        try:
            return kept_record(self._files, name)
        except StoreError:
            if (self.path / layout.RECORDS / name).exists():
                self._damaged.add(f"{layout.RECORDS}/{name}")
            raise

    def load_run(self, run_id: str) -> RunRecord:
        """A run with its checks, and the latest state of each cell in order of measuring.

        Unlike in `load_runs`, each cell has its `audit`.
        """
        records = self.load_runs([run_id], pulses=True)
        if not records and (damaged := self.damaged):
            raise StoreError(f"{damaged[0]}: damaged or missing, so run {run_id} cannot be read")
        if not records:
            raise InputError.at(
                self.place, f'no run {run_id}; list them with: capbench query "FROM runs"'
            )
        with connect(self.place) as history:
            return audited(history, records)[0]

    def load_runs(self, run_ids: Iterable[str], *, pulses: bool = False) -> list[RunRecord]:
        """Those of these runs that are stored, in the order given, read in one pass."""
        with reporting(self.place, "cannot read the history"):
            return load_records(self._folder(), list(run_ids), self._damaged, pulses)

    def latest_run(self, rig: str | None, inputs_digest: str) -> str | None:
        """The id of the latest QA run of these inputs on this rig (or none), finished or not.

        A run that was voided does not count.
        """
        if not (self.path / layout.DATA).is_dir():
            return None
        with connect(self.path) as history:
            latest = history.query(
                "SELECT run_id FROM runs WHERE kind = 'qa' AND rig IS NOT DISTINCT FROM ? "
                f"AND inputs_digest = ? AND run_id NOT IN ({VOID_RUNS}) "
                "ORDER BY started_at DESC LIMIT 1",
                [rig, inputs_digest],
            ).rows
        return latest[0][0] if latest else None

    def is_closed(self, run_id: str) -> bool:
        with reporting(self.place, "cannot read the history"):
            return bool(Ledger(self._folder(), run_id, self._damaged).rows("endings"))

    def _folder(self) -> Folder:
        layout.refuse_newer(self._files, self._files.folders(""))
        return self._files

    @contextlib.contextmanager
    def _writing(self, run_id: str) -> Iterator[Ledger]:
        if layout.is_remote(self.place):
            raise InputError(
                "results are written to a folder first; give --store a folder, and copy it to S3 "
                "with `capbench upload`"
            )
        try:
            with reporting(self.path, "cannot write the history"):
                yield Ledger(self._folder(), run_id, self._damaged)
        except (ValueError, TypeError, OverflowError) as error:
            raise StoreError(f"{self.path}: cannot store run {run_id}: {error}") from error


class _StagingStore(Store):
    """Gathers in memory what would be written."""

    def __init__(self, path: Path | str) -> None:
        super().__init__(path)
        self.ledgers: dict[str, StagedLedger] = {}

    @contextlib.contextmanager
    def _writing(self, run_id: str) -> Iterator[Ledger]:
        yield self.ledgers.setdefault(run_id, StagedLedger(self._files, run_id))


def _add_one(ledger: Ledger, dataset: str, write: str, row: Row, key: Sequence[str]) -> None:
    if ledger.unstored(dataset, [row], key, write):
        ledger.append(dataset, write, [row])


def _reading(metric: Row) -> tuple[object, ...]:
    """With its value, as a test may record one name twice within a tick of the clock."""
    return metric["test"], metric["name"], metric["measured_at"], float(metric["value"]).hex()


def _from_run(ledger: Ledger, *names: str) -> Row:
    runs = ledger.rows("runs", columns=names)
    return {name: runs[0][name] if runs else None for name in names}
