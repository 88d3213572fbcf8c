"""Asking the history questions in SQL, with no way to change it or to reach beyond it."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import duckdb

from bench.errors import InputError, StoreError
from bench.history.folder import (
    Folder,
    describe,
    despite_compaction,
    reporting,
    require_store,
    require_utf8,
)
from bench.history.format import layout
from bench.history.places import open_for_reading
from bench.history.sql.definitions import INNER_VIEWS, RESTS_ON, VIEWS, extra_columns
from bench.history.sql.sandbox import interruptibly, locked_down, require_reading
from bench.history.sql.snapshot import RunFilter, Snapshot

if TYPE_CHECKING:
    import pandas as pd

MAX_VALUES = 20_000_000
CHECKED_BYTES = 16_000_000

Parameters = Sequence[object] | Mapping[str, object]
_T = TypeVar("_T")
_CATALOGUE = re.compile(r"\b(show|information_schema|duckdb_\w+)\b", re.IGNORECASE)
_NOT_FROM_FILES = (
    duckdb.ParserException,
    duckdb.CatalogException,
    duckdb.PermissionException,
    duckdb.InterruptException,
)


@dataclass(frozen=True)
class Answer:
    columns: tuple[str, ...]
    rows: list[tuple[Any, ...]]

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]


class History:
    """The views of one store, as it was when each was first used.

    A query is run again when compaction moves a file from under it, and when a file turns out
    to be damaged. That is why rows are fetched here, and the connection is not handed out.
    """

    def __init__(self, store: Path | str, folder: Folder, checked_bytes: float) -> None:
        self.store = store
        self._folder = folder
        self._checked_bytes = checked_bytes
        self._damaged: set[str] = set()
        self._used: set[str] = set()
        self._database = locked_down(folder.root / layout.DATA)
        self._look_again()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._database.close()

    def query(self, sql: str, parameters: Parameters = ()) -> Answer:
        """Run one SELECT. `parameters` fill its `?` or `$name` places."""
        return self._answer(lambda: _fetch(self._execute(sql, parameters)))

    def query_runs(
        self, view: str, runs: RunFilter, sql: str, parameters: Parameters = ()
    ) -> Answer:
        """Run capbench's own SELECT on one view, which then holds only some of the runs.

        Most of a query's time goes on opening files, and DuckDB would open them all.
        """

        def fetch() -> Answer:
            definition = (VIEWS | INNER_VIEWS)[view](self._snapshot.of_runs(runs))
            require_reading(self._database, sql)
            narrowed = f"WITH {view} AS ({definition}) {sql}"
            return _fetch(self._database.execute(narrowed, parameters))

        return self._answer(fetch)

    def frame(self, sql: str, parameters: Parameters = ()) -> "pd.DataFrame":
        return self._answer(lambda: self._execute(sql, parameters).df())

    def arrays(self, sql: str, parameters: Parameters = ()) -> dict[str, Any]:
        """The answer as one NumPy array a column, masked where it has nulls."""
        return self._answer(lambda: self._execute(sql, parameters).fetchnumpy())

    @property
    def extra_columns(self) -> tuple[str, ...]:
        """The columns of `results` that come from batch files."""
        return self._answer(lambda: tuple(extra_columns(self._snapshot)))

    @property
    def damaged(self) -> tuple[str, ...]:
        """The files left out of the answers so far. If there are any, those are incomplete."""
        return describe(self._folder, self._answer(lambda: self._snapshot.lost(self._used)))

    def require_complete(self) -> None:
        if damaged := self.damaged:
            raise StoreError(incomplete(damaged))

    @property
    def loose_files(self) -> int:
        """How many files that are not packs the answers so far had to open."""
        return self._snapshot.loose_files

    def _look_again(self) -> None:
        self._snapshot = Snapshot(self._folder, self._database, self._damaged, self._checked_bytes)
        self._defined: set[str] = set()

    def _execute(self, sql: str, parameters: Parameters) -> duckdb.DuckDBPyConnection:
        require_reading(self._database, sql)
        words = set(VIEWS) if _CATALOGUE.search(sql) else set(re.findall(r"\w+", sql.lower()))
        for view in (view for view in VIEWS | INNER_VIEWS if view in words):
            self._define(view)
        return self._database.execute(sql, parameters)

    def _define(self, view: str) -> None:
        if view not in self._defined:
            for other in RESTS_ON.get(view, ()):
                self._define(other)
            definition = (VIEWS | INNER_VIEWS)[view](self._snapshot)
            self._database.execute(f"CREATE OR REPLACE VIEW {view} AS {definition}")
            self._defined.add(view)

    def _answer(self, fetch: Callable[[], _T]) -> _T:
        def attempt() -> _T:
            while True:
                try:
                    answer = fetch()
                    self._used |= self._snapshot.datasets
                    return answer
                except OSError:
                    self._look_again()
                    raise
                except (duckdb.Error, UnicodeError) as error:
                    if isinstance(error, _NOT_FROM_FILES) or not self._snapshot.is_outdated():
                        raise InputError(_wording(error)) from error
                    self._look_again()

        with reporting(self._folder, "cannot read the history"):
            return interruptibly(self._database, lambda: despite_compaction(attempt))


def connect(store: Path | str, *, thorough: bool = False) -> History:
    """Open a store's folder, or an `s3://` address, for queries.

    Every file's footer is checked, and every byte of the newest files; if `thorough`, of all.
    """
    with reporting(store, "cannot read the history"):
        folder = open_for_reading(store)
        require_utf8(folder)
        require_store(folder)
        return History(store, folder, math.inf if thorough else CHECKED_BYTES)


def incomplete(damaged: Sequence[Path | str]) -> str:
    """What to tell a person whose answer had to leave these files out."""
    files = "".join(f"\n  {path}" for path in damaged)
    return (
        f"Incomplete: these files are damaged or missing:{files}\n"
        "Restore them from a copy. If there is none, delete what is left of them and run "
        "`capbench accept-loss`."
    )


def _fetch(cursor: duckdb.DuckDBPyConnection) -> Answer:
    columns = _distinct(column[0] for column in cursor.description)
    rows: list[tuple[Any, ...]] = []
    while more := cursor.fetchmany(10_000):
        rows += more
        if len(rows) * len(columns) > MAX_VALUES:
            raise InputError(
                f"the answer has more than the limit of {MAX_VALUES:,} values; "
                "select fewer columns or rows"
            )
    return Answer(columns, rows)


def _distinct(names: Iterable[str]) -> tuple[str, ...]:
    """Column names of which none hides another in a record: serial, serial_1."""
    taken: dict[str, None] = {}
    for name in names:
        spellings = (f"{name}_{number}" if number else name for number in count())
        taken[next(spelling for spelling in spellings if spelling not in taken)] = None
    return tuple(taken)


def _wording(error: Exception) -> str:
    if isinstance(error, duckdb.PermissionException):
        return "a query can read only the history, and no other file or address"
    text = str(error).strip()
    if isinstance(error, duckdb.CatalogException) and "Table with name" in text:
        text = f"{text.splitlines()[0]} The views are: {', '.join(VIEWS)}"
    return f"the query failed: {text}"
