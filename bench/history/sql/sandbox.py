"""A DuckDB that can read one store, and nothing else, and write nowhere."""

import glob
import json
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from bench.errors import InputError

MAX_SQL_CHARACTERS = 100_000

_T = TypeVar("_T")
_POLL_S = 0.1
_READ_ONLY = "the history is read-only: give one SELECT statement"
_READING_NODES = {"SELECT_NODE", "SET_OPERATION_NODE", "RECURSIVE_CTE_NODE", "CTE_NODE"}
_TABLE_FUNCTIONS = {"range", "generate_series", "unnest", "histogram", "json_each"}


def literal(text: str) -> str:
    """`text` as an SQL string. A view's definition cannot take bound parameters."""
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def locked_down(data: Path) -> duckdb.DuckDBPyConnection:
    """A database with no extensions, no network, no spill files, and settings that stay so."""
    place = data.as_posix()
    database = duckdb.connect(
        config={
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "allow_persistent_secrets": False,
            "python_enable_replacements": False,
            "temp_directory": "",
        }
    )
    database.execute(
        f"""
        SET TimeZone = 'UTC';
        SET enable_progress_bar = false;
        SET allowed_directories = [{literal(place)}, {literal(glob.escape(place))}];
        SET enable_external_access = false;
        SET lock_configuration = true;
        """
    )
    return database


def interruptibly(database: duckdb.DuckDBPyConnection, work: Callable[[], _T]) -> _T:
    """Do `work` on another thread. On the main one, DuckDB meets Ctrl-C with a hang or an error."""
    with ThreadPoolExecutor(1) as worker:
        outcome = worker.submit(work)
        try:
            while not outcome.done():
                wait([outcome], _POLL_S)  # Windows cannot interrupt a wait without a time-out.
        finally:
            while not outcome.done():
                database.interrupt()
                wait([outcome], _POLL_S)
        return outcome.result()


def require_reading(database: duckdb.DuckDBPyConnection, sql: str) -> None:
    """Refuse all but one statement that only reads the views.

    The folder that DuckDB may read, it may also write. A SELECT can do that, with a COPY in a
    WITH clause or with a function such as `enable_logging`, so the whole parse tree is checked.
    """
    if len(sql) > MAX_SQL_CHARACTERS:
        raise InputError(f"the query is longer than {MAX_SQL_CHARACTERS:,} characters; shorten it")
    kinds = [statement.type for statement in database.extract_statements(sql)]
    [(text,)] = database.execute("SELECT json_serialize_sql(?)", [sql]).fetchall()
    try:
        tree = json.loads(text, object_hook=_require_reading_node)
    except RecursionError:
        raise InputError("the query is nested too deeply; simplify it") from None
    if kinds != [duckdb.StatementType.SELECT] or tree["error"]:
        pivots = re.search(r"\bpivot\b", sql, re.IGNORECASE)
        hint = "; a PIVOT must list its values, as in ON verdict IN ('PASS', 'FAIL')"
        raise InputError(_READ_ONLY + (hint if pivots else ""))


def _require_reading_node(node: dict[str, Any]) -> dict[str, Any]:
    kind = node.get("type")
    if isinstance(kind, str) and kind.endswith("_NODE") and kind not in _READING_NODES:
        raise InputError(_READ_ONLY)
    if kind == "TABLE_FUNCTION":
        name = node["function"].get("function_name", "")
        if name.lower() not in _TABLE_FUNCTIONS:
            raise InputError(f"a query can read only the history's views, so not {name}()")
    return node
