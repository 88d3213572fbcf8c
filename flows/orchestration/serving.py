"""`capbench serve`: a server if none is set, this PC's deployments, and their workers."""

import asyncio
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from filelock import FileLock, Timeout
from prefect.client.orchestration import get_client
from prefect.exceptions import ObjectNotFound

from bench.errors import CapbenchError
from flows.nights.journal import say
from flows.nights.missed import report_missed
from flows.nights.notices import deliver, notify
from flows.nights.preflight import watch_folders
from flows.nights.settings import Settings
from flows.orchestration.connection import connected, require_answer, set_server
from flows.orchestration.deployments import Deployed, NotAsDeployed, deploy
from flows.orchestration.lifeline import held_for_runs
from flows.orchestration.names import safe
from flows.orchestration.server import OwnServer, ServerError
from flows.orchestration.workers import work

_RETRY_S = 5.0
_WATCH_S = 30.0


def serve(settings: Settings, port: int, now: bool) -> None:
    """Serve until Ctrl-C or SIGTERM. With `now`, a night begins at once."""
    own = None if set_server() else OwnServer(settings.state / "prefect.db", port, lasting=True)
    with _sole_server(settings), held_for_runs(settings.state), _watching(settings):
        if own:
            say("Starting a Prefect server")
        with connected(own):
            deployed = _deploy_when_reachable(settings, own)
            for one in deployed:
                if one.paused:
                    say(f"{one.deployment} is paused in Prefect, and waits to be resumed there")
                elif one.cron:
                    say(f"{one.deployment} runs at {one.cron!r}, {settings.timezone.key} time")
            if now:
                with get_client(sync_client=True) as client:
                    night = client.read_deployment_by_name(f"night/{safe(settings.name)}")
                    client.create_flow_run_from_deployment(night.id)
            address = own.address if own else str(set_server()).rstrip("/").removesuffix("/api")
            say(f"Serving. Prefect's UI is at {address}; Ctrl-C stops")
            with suppress(asyncio.CancelledError, KeyboardInterrupt):
                asyncio.run(_keep_working(settings, own, deployed))
    say("Stopped. A batch that was under way goes on at the next start")


@contextmanager
def _sole_server(settings: Settings) -> Iterator[None]:
    try:
        held = FileLock(settings.serving_lock).acquire(timeout=1)  # A panel may be trying it.
    except Timeout:
        raise CapbenchError(f"`capbench serve` is already running {settings.file.path}") from None
    with held:
        yield


@contextmanager
def _watching(settings: Settings) -> Iterator[None]:
    """Report missed nights and folders that are away, and send notices, whatever Prefect does."""
    over, up_since = threading.Event(), datetime.now(UTC)

    def watch() -> None:
        said: set[str] = set()
        away: set[Path] = set()
        while not over.is_set():
            try:
                away = watch_folders(settings, away)
                report_missed(settings, up_since, datetime.now(UTC))
                problems, pause_s = set(deliver(settings)), _WATCH_S
            except OSError as error:
                # No notice can be marked as sent, so the next is not sent soon.
                problems, pause_s = {f"{settings.state}: {error.strerror}"}, 3600
            for problem in problems - said:
                say(problem)
            said = problems
            over.wait(pause_s)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()


def _deploy_when_reachable(settings: Settings, own: OwnServer | None) -> list[Deployed]:
    """After a power cut, a bench may well be up before the fleet's server."""
    said = False
    while True:
        try:
            require_answer()
            return deploy(settings, replace=own is not None)
        except NotAsDeployed as error:
            key = f"deployment {datetime.now(UTC):%F}"
            notify(settings, "job_failed", key, "The deployment failed", str(error))
            raise
        except ServerError as error:
            if own and not own.running:
                own.start()
            elif not said:
                say(f"Waiting, because {error}")
            said = True
            time.sleep(_RETRY_S)


async def _keep_working(
    settings: Settings, own: OwnServer | None, deployed: list[Deployed]
) -> None:
    main = asyncio.current_task()
    if main and sys.platform != "win32":
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, main.cancel)
    async with asyncio.TaskGroup() as group:
        if own:
            group.create_task(_keep_running(own))
        queues = sorted({one.queue for one in deployed})
        while True:
            try:
                await work(settings, queues)
            except ObjectNotFound:
                say("The Prefect server has lost this PC's deployments; making them again")
                await asyncio.to_thread(_deploy_when_reachable, settings, None)
            except Exception as error:
                say(f"The workers failed, and start again: {error!r}")
            await asyncio.sleep(_RETRY_S)


async def _keep_running(own: OwnServer) -> None:
    while True:
        await asyncio.sleep(_RETRY_S)
        if not own.running:
            say("Prefect's server has stopped; starting it again")
            try:
                await asyncio.to_thread(own.start)
            except ServerError as error:
                say(str(error))
                await asyncio.sleep(_WATCH_S)
