from pathlib import Path
from typing import Annotated

import typer

from flows.cli import file_options as files
from flows.cli.options import Json
from flows.cli.output import print_notes


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An instrument's file, or a batch.")],
    reading: files.Reading,
    as_json: Json = False,
) -> None:
    """Show what is read from a file, and how, before any analysis.

    Example: capbench inspect scope.csv
    """
    from bench.instruments.inspection import inspect_file
    from flows.cli.output import print_json, print_table

    found = inspect_file(file, reading.hints)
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
    print_notes(flag.message for flag in found.flags)
