"""Where a trend goes: standard output, a CSV file, a page."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from bench.errors import InputError
from bench.tables.export import write_csv, write_table
from bench.trends.frames import Rows
from flows.cli.output import print_json, remark

_STANDARD_OUTPUT = Path("-")


@dataclass(frozen=True)
class Outputs:
    as_json: bool
    csv: Path | None
    html: Path | None

    def __post_init__(self) -> None:
        if self.as_json and self.csv == _STANDARD_OUTPUT:
            raise InputError("--json and --csv - both print; give --csv a file")
        if self.html == _STANDARD_OUTPUT or (self.html and self.html == self.csv):
            raise InputError(f"--html {self.html}: give the page a file of its own")

    def write(
        self,
        value: object,
        rows: Callable[[], Rows],
        page: Callable[[], str],
        print_text: Callable[[], None],
    ) -> None:
        """Write the files asked for, then print one form. Only the forms needed are made."""
        if self.html:
            from bench.reports.page import write_page

            write_page(self.html, page())
            remark(f"Wrote {self.html}")
        if self.csv == _STANDARD_OUTPUT:
            write_csv(sys.stdout, *rows())
            return
        if self.csv:
            write_table(self.csv, *rows())
            remark(f"Wrote {self.csv}")
        if self.as_json:
            print_json(value)
        else:
            print_text()
