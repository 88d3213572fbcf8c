from pathlib import Path
from typing import Annotated

import typer

from flows.cli import file_options as files
from flows.cli.options import Json


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An instrument's file, or a batch.")],
    columns: files.Columns = None,
    decimal: files.Decimal = None,
    as_json: Json = False,
) -> None:
    """Show what is read from a file, and how, before any analysis.

    Example: capbench inspect scope.csv
    """
    from bench.instruments.inspection import inspect_file
    from bench.instruments.readings import hints_of
    from flows.cli.output import print_json, print_table

    found = inspect_file(file, hints_of(columns, decimal))
    if as_json:
        print_json(found)
    else:
        facts = {
            "Format": found.format,
            "Sheet": found.sheet,
            "Encoding": found.encoding,
            "Separator": found.separator,
            "Decimal mark": found.decimal,
            "Rows": f"{found.rows:,}, on lines {found.first_line} to {found.last_line}",
            "Time": found.time_column and f"column {found.time_column}",
            "Sample interval": found.sample_s and f"{found.sample_s:.6g} s",
        }
        print_table(("File", str(file)), [item for item in facts.items() if item[1]])
        print()
        print_table(
            ("Column", "Heading", "Read as", "Factor", "Values", "Least", "Most", "Unit"),
            [
                (c.number, c.name, c.quantity, c.factor, c.values, c.min, c.max, c.unit)
                for c in found.columns
            ],
        )
    files.remark_on(found.flags, None)
