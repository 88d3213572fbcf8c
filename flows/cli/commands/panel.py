"""`capbench panel`: the operator's page."""

import os
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import DEFAULT_STORE, Direct, RigFile, StoreDir


def _print_words(wanted: bool) -> None:
    if wanted:
        from flows.panel.words import english_text

        print(english_text(), end="")
        raise typer.Exit


def command(
    rig: RigFile,
    part: Annotated[
        list[Path],
        typer.Option(metavar="FILE", help="A part file, or a folder of them. Repeat it for more."),
    ],
    store: StoreDir = DEFAULT_STORE,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free one.")] = 4300,
    host: Annotated[
        str,
        typer.Option(metavar="ADDRESS", help="Beyond loopback it needs $CAPBENCH_PANEL_TOKEN."),
    ] = "127.0.0.1",
    nights: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The night's settings. Default: those beside the rig."),
    ] = None,
    words: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A translation of the panel's words.")
    ] = None,
    print_words: Annotated[
        bool,
        typer.Option(
            "--print-words", callback=_print_words, is_eager=True, help="Only print the English."
        ),
    ] = False,
    direct: Direct = False,
) -> None:
    """Serve the operator's page, on which a tray is scanned, started and sorted.

    An edit of a part file counts from the next scan. A translation leaves the stored reasons for
    verdicts and faults in English. The badge and the lot are asked for again after two idle hours.

    Example: capbench panel --rig rig.toml --part part.toml --store history
    """
    from flows.panel.guard import TOKEN, Access
    from flows.panel.serving import serve
    from flows.panel.setup import read_setup

    access = Access(host, os.environ.get(TOKEN) or None)
    setup = read_setup(rig, part, store, nights=nights, words=words, direct=direct)

    def announce(address: str) -> None:
        hint = f"On each device, open it once with ?token= and ${TOKEN}. " if access.token else ""
        print(f"The panel is at {address}\n{hint}Ctrl-C stops it.", flush=True)

    serve(setup, access, port, announce)
