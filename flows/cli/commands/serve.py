"""`capbench serve`: run this PC's schedules until it is stopped."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.errors import CapbenchError

if TYPE_CHECKING:
    from flows.nights.settings import Settings


def command(
    settings: Annotated[Path, typer.Argument(help="The settings file.")] = Path("nights.toml"),
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The loopback port of its own Prefect server.")
    ] = 4200,
    now: Annotated[bool, typer.Option("--now", help="Also run the inbox at once.")] = False,
    test_notices: Annotated[
        bool, typer.Option("--test-notices", help="Only send a test notice on each channel.")
    ] = False,
    print_unit: Annotated[
        bool, typer.Option("--print-unit", help="Only print a systemd unit for these settings.")
    ] = False,
) -> None:
    """Run nightly QA, reference checks, compaction and the report on their schedules.

    It uses the Prefect server that PREFECT_API_URL names, or else starts one. Examples:

    capbench serve

    capbench serve /srv/lab/nights.toml --now
    """
    from flows.nights.preflight import ready_settings
    from flows.nights.settings import read_settings
    from flows.nights.unit import unit_text

    if print_unit:
        print(unit_text(read_settings(settings), port), end="")
        return
    own = ready_settings(settings)
    if test_notices:
        _test_notices(own)
        return
    if now and not own.inboxes:
        raise own.file.error(("inboxes",), "--now needs an inbox; add one")
    from flows.orchestration.serving import serve

    serve(own, port, now)


def _test_notices(settings: "Settings") -> None:
    from secrets import token_hex

    from flows.nights.channels import NotSent, channels
    from flows.nights.notices import notice_of, set_aside

    if not channels(settings):
        raise settings.file.error(("notify",), "no channel is set; add webhook or [notify.email]")
    notice, problems = notice_of(settings, "test", token_hex(), "This is a test", ""), []
    for name, send in channels(settings).items():
        try:
            send(notice, ())
            print(f"Sent by {name}.")
        except NotSent as error:
            if error.reached:
                print(f"Sent by {name} only to {', '.join(error.reached)}.")
            problems.append(str(error))
    for line in set_aside(settings):
        print(line)
    if problems:
        raise CapbenchError("; ".join(problems))
    print("Check that it arrives: a server can take a message and still fail to pass it on.")
