"""`capbench query`: ask the history in SQL."""

import io
import re
import shutil
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.errors import InputError
from flows.cli.options import DEFAULT_STORE, Json, StoreDir
from flows.cli.output import exit_if_damaged, print_json, print_table, remark

if TYPE_CHECKING:
    from bench.history.views import Answer

_SHOWN_VALUES = 20_000
_NARROWEST_COLUMN = 10


def command(
    sql: Annotated[str, typer.Argument(metavar="SQL", help="One SELECT, in DuckDB's dialect.")],
    store: StoreDir = DEFAULT_STORE,
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=TEXT", help="The value of $NAME in the query. Repeatable."),
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV instead of a table.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a .csv or .xlsx file instead.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Ask the history a question in SQL. A query can change nothing.

    SHOW TABLES lists the views: results, points, verifications, runs and more. In CSV, text
    that a spreadsheet would run as a formula gets a ' before it. Examples:

    capbench query "SELECT serial, verdict, slope_f_per_ohm FROM results"

    capbench query "FROM results WHERE batch = 'L2611-C'" --out L2611-C.xlsx

    capbench query "DESCRIBE results"
    """
    from bench.history.views import connect
    from bench.tables import export

    if as_csv + as_json + (out is not None) > 1:
        raise InputError("give only one of --json, --csv and --out")
    if out and out.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError.at(out, "give --out a name that ends in .csv or .xlsx")
    if re.search("[\ud800-\udfff]", "".join([sql, *(param or [])])):
        raise InputError("the query holds bytes that are not text; check the terminal's encoding")
    with connect(store, thorough=True) as history:
        answer = history.query(sql, _parameters(param or []))
        damaged = history.damaged
    if out:
        export.write_table(out, answer.columns, answer.rows)
        print(out)
    elif as_csv:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # A code page would change some names.
        export.write_csv(sys.stdout, answer.columns, answer.rows)
    elif as_json:
        print_json(answer.records())
    else:
        _show(answer)
    exit_if_damaged(damaged)


def _parameters(pairs: list[str]) -> dict[str, str]:
    for pair in (pair for pair in pairs if "=" not in pair):
        raise InputError(f"--param {pair!r} has no value; write it as serial=0001")
    return dict(pair.split("=", 1) for pair in pairs)


def _show(answer: "Answer") -> None:
    most = max(1, _SHOWN_VALUES // len(answer.columns))
    rows = [list(map(_readable, row)) for row in answer.rows[:most]]
    room = shutil.get_terminal_size().columns if sys.stdout.isatty() else sys.maxsize
    if rows and len(answer.columns) * _NARROWEST_COLUMN > room:
        for number, row in enumerate(rows, 1):
            print_table((f"row {number}", ""), zip(answer.columns, row, strict=True))
            print()
    else:
        print_table(answer.columns, rows)
    if len(answer.rows) > most:
        remark(f"The first {most:,} of {len(answer.rows):,} rows. For all, give --csv or --out.")


def _readable(value: object) -> object:
    if isinstance(value, datetime):
        return f"{value:%Y-%m-%d %H:%M:%S}"
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return "; ".join(value)
    return value
