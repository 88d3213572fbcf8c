"""`capbench deploy`: put this PC's flows on a fleet's Prefect server."""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import Json
from flows.cli.output import print_json, print_table


def command(
    settings: Annotated[Path, typer.Argument(help="The settings file.")] = Path("nights.toml"),
    replace: Annotated[
        bool, typer.Option("--replace", help="Take over rigs that another PC has deployed.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Put this PC's rigs and schedules on the Prefect server that PREFECT_API_URL names.

    Each rig gets a queue, and `capbench serve` then runs a worker for it. Example:

    capbench deploy nights.toml
    """
    from flows.nights.journal import say
    from flows.nights.preflight import ready_settings
    from flows.nights.shares import away

    own = ready_settings(settings)
    for why in away(own, (*own.inboxes, own.store)).values():
        say(f"`capbench serve` will wait, because {why}")
    from flows.orchestration.deployments import deploy_to_set_server
    from flows.orchestration.names import POOL

    deployed = deploy_to_set_server(own, replace=replace)
    if as_json:
        print_json({"work_pool": POOL, "timezone": own.timezone.key, "deployments": deployed})
        return
    rows = [
        (
            one.deployment,
            one.queue,
            f"{one.cron or ''} (paused)".strip() if one.paused else one.cron,
        )
        for one in deployed
    ]
    print_table(("Deployment", "Queue", f"Schedule ({own.timezone.key})"), rows)
    print(f"\nThey are in the work pool {POOL}. Start their workers: capbench serve {settings}")
