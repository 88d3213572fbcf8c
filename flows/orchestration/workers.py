"""This PC's Prefect workers: one for each rig, and one for the night and the chores."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack

import httpx
from prefect.exceptions import ObjectNotFound
from prefect.settings import get_current_settings
from prefect.workers.process import ProcessWorker

from flows.nights.journal import say
from flows.nights.settings import Settings
from flows.orchestration.janitor import Janitor
from flows.orchestration.names import POOL, pc_queue

_CHORES_AT_ONCE = 8
_POLL_S = 3.0


async def work(settings: Settings, queues: Sequence[str]) -> None:
    """Run what is queued for this PC until cancelled, which ends the runs as SIGTERM does.

    The workers are stepped here, because Prefect's own loop gives up on a server that stays
    away, and because the janitor must look while no worker is taking a run.
    """
    async with AsyncExitStack() as stack:
        workers = [await stack.enter_async_context(_worker(settings, queue)) for queue in queues]
        janitor = Janitor(settings, workers[0].client, queues)
        clock, next_heartbeat_s, trouble = asyncio.get_running_loop(), 0.0, ""
        while True:
            try:
                if clock.time() > next_heartbeat_s:
                    for worker in workers:
                        await worker.sync_with_backend()
                    next_heartbeat_s = (
                        clock.time() + get_current_settings().worker.heartbeat_seconds
                    )
                alive = {run for w in workers for run in w.limiter.statistics().borrowers}
                await janitor.sweep(alive)
                for worker in workers:
                    await worker.get_and_submit_flow_runs()
                if trouble:
                    say("Work is taken again")
                trouble = ""
                await _prune(janitor)
            except ObjectNotFound:
                raise
            except Exception as error:  # Leaving this block would end the runs.
                away = isinstance(error, httpx.HTTPError)
                why = "Prefect's server fails or refuses this PC" if away else repr(error)
                if why != trouble:
                    say(f"No new work can be taken, though runs under way go on: {why}")
                trouble = why
            await asyncio.sleep(_POLL_S)


async def _prune(janitor: Janitor) -> None:
    try:
        await janitor.prune()
    except httpx.HTTPError as error:
        say(f"Old runs could not be deleted from Prefect ({type(error).__name__})")


def _worker(settings: Settings, queue: str) -> ProcessWorker:
    return ProcessWorker(
        work_pool_name=POOL,
        work_queues=[queue],
        name=queue,
        prefetch_seconds=0,
        limit=_CHORES_AT_ONCE if queue == pc_queue(settings.name) else 1,
    )
