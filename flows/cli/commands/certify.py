from pathlib import Path
from typing import Annotated

import typer

from flows.cli.certificate_text import (
    Out,
    certificate_json,
    print_certificates,
    require_new_page,
    write_copy,
)
from flows.cli.decisions import PartName
from flows.cli.options import DEFAULT_STORE, Json, Operator, StoreDir
from flows.cli.output import print_json, remark

Text = Annotated[str | None, typer.Option(metavar="TEXT", help="Printed on the certificate.")]


def command(
    batch: Annotated[str, typer.Argument(help="The lot.")],
    part: PartName = None,
    serial: Annotated[
        list[str] | None, typer.Option(metavar="TEXT", help="Only this cell. Repeatable.")
    ] = None,
    issuer: Operator = None,
    customer: Text = None,
    order: Text = None,
    serials_repeat: Annotated[
        bool,
        typer.Option("--serials-repeat", help="The same serials in other lots are other cells."),
    ] = False,
    out: Out = None,
    store: StoreDir = DEFAULT_STORE,
    as_json: Json = False,
) -> None:
    """Issue a numbered certificate for a lot. It is kept in the history, and never changes.

    Without --out, its page is written to a file named after its number.

    Example: capbench certify L2612-A --customer "Example Ltd" --order 4711 --out L2612-A.html
    """
    from bench.reports.issuing import certify

    require_new_page(out)
    issued = certify(
        batch,
        store,
        part=part,
        serials=serial or (),
        issuer=issuer,
        customer=customer,
        order=order,
        serials_repeat=serials_repeat,
    )
    remark(f"Issued certificate {issued.number}.")
    write_copy(issued, store, page := out or Path(f"{issued.number}.html"))
    if as_json:
        print_json(certificate_json(issued) | {"page": page})
    else:
        print_certificates([issued])
        print(f"\nPage: {page}")
