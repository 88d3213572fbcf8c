"""A night: take up what was interrupted, take the inboxes' files, and see each to its result."""

import time
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Literal, Protocol, TypeVar

from filelock import FileLock, Timeout

from bench.errors import CapbenchError
from flows.nights import shares
from flows.nights.intake import claims, places, take_batches
from flows.nights.journal import say
from flows.nights.notices import notify
from flows.nights.orders import AGAIN, NO_RIG, Order, RigResult
from flows.nights.record_batches import judge_records
from flows.nights.results import BatchResult, conclude
from flows.nights.settings import Settings
from flows.nights.tickets import Ticket, open_tickets

T = TypeVar("T")

ATTEMPTS = 5
_POLL_S = 2.0


class FleetUnreachable(CapbenchError):
    """The server between the PCs does not answer. That says nothing about any rig."""


@dataclass(frozen=True)
class Attempt:
    """One try at an order. If it has `ended` with no `answer`, its process died."""

    id: str
    status: Literal["waiting", "running", "ended", "cancelled"]
    answer: RigResult | None = None


class Fleet(Protocol):
    """The rigs, wherever they are. Each method may raise `FleetUnreachable`."""

    def rigs(self) -> Sequence[str]: ...

    def attempt(self, order: Order, number: int, delay: timedelta) -> Attempt:
        """How that try stands. It is queued, to begin after `delay`, if it is new."""

    def last_heard(self, rig: str) -> datetime | None:
        """When the rig's PC last asked for work, by any clock."""

    def cancel(self, attempt: Attempt) -> None: ...

    def was_cancelled(self, night: str) -> bool: ...


@contextmanager
def sole_night(settings: Settings, not_after: datetime | None) -> Iterator[bool]:
    """Whether this is the only night under way. One other may wait its turn, until `not_after`."""
    turn, lock = (FileLock(settings.state / f"{name}.lock") for name in ("next-night", "night"))
    with ExitStack() as held:
        with suppress(Timeout), turn.acquire(timeout=_POLL_S):
            left_s = (not_after - datetime.now(UTC)).total_seconds() if not_after else 0
            try:
                held.enter_context(lock.acquire(timeout=max(left_s, 0), poll_interval=0.5))
            except Timeout:
                if not_after:
                    subject = "A night did not run, because the one before it has not ended"
                    notify(settings, "night_missed", f"behind {not_after:%F}", subject)
        yield lock.is_locked


def run_night(
    settings: Settings, fleet: Fleet, night: str, not_after: datetime | None
) -> Iterator[BatchResult]:
    """Yield each batch as it ends. With no `not_after`, only interrupted ones are looked after.

    If a folder stayed away, `FolderAway` is raised once all that could be done is done.
    """
    away = _wait_for_folders(settings, not_after)
    if inboxes := _usable_inboxes(settings, away):
        yield from _run_batches(settings, fleet, night, not_after, inboxes)
    if away and not_after:
        subject = "A night left its batches, because a folder was not available"
        why = "; ".join(away.values())
        notify(settings, "night_missed", f"away {not_after:%F}", subject, why)
        raise shares.FolderAway(why)


def _wait_for_folders(settings: Settings, not_after: datetime | None) -> dict[Path, str]:
    """Wait all night if nothing can be done meanwhile. Otherwise leave the others their time."""
    start, said = datetime.now(UTC), False
    while (away := shares.away(settings, (*settings.inboxes, settings.store))) and not_after:
        end = not_after
        if _usable_inboxes(settings, away):
            end = start + min(settings.patience, (not_after - start) / 10)
        if datetime.now(UTC) > end:
            break
        if not said:
            say(f"The night waits, because {'; '.join(away.values())}")
        said = True
        _pause(settings)
    return away


def _usable_inboxes(settings: Settings, away: Container[Path]) -> list[Path]:
    return [] if settings.store in away else [box for box in settings.inboxes if box not in away]


def _pause(settings: Settings) -> None:
    time.sleep(min(_POLL_S, settings.patience.total_seconds() / 10))


def _run_batches(
    settings: Settings, fleet: Fleet, night: str, not_after: datetime | None, inboxes: list[Path]
) -> Iterator[BatchResult]:
    rigs = _patiently(settings, fleet.rigs)
    tickets = open_tickets(inboxes)
    orders = [order for ticket in tickets for order in _taken_up(settings, fleet, ticket, rigs)]
    for ticket in take_batches(settings, rigs, not_after) if not_after else ():
        tickets.append(ticket)
        orders += [_OpenOrder(settings, fleet, ticket, rig) for rig in ticket.open_rigs if rig]
    for ticket in tickets:
        ticket.update(night=night)
    while tickets:
        orders = [order for order in orders if not _patiently(settings, order.advance)]
        for ticket in (ticket for ticket in tickets if NO_RIG in ticket.open_rigs):
            ticket.update(shares={NO_RIG: judge_records(settings, ticket)})
        for ticket in [ticket for ticket in tickets if not ticket.open_rigs]:
            tickets.remove(ticket)
            yield conclude(settings, ticket)
        if tickets:
            _pause(settings)


def _taken_up(
    settings: Settings, fleet: Fleet, ticket: Ticket, rigs: Sequence[str]
) -> Iterator["_OpenOrder"]:
    note, claimed = ticket.note, claims(settings, rigs)
    say(f"Taking up {note.batch_name}, which was interrupted")
    cancelled = _patiently(settings, lambda: note.night and fleet.was_cancelled(note.night))
    for rig in filter(None, ticket.open_rigs):
        order = _OpenOrder(settings, fleet, ticket, rig)
        if both := places(cell for cell in note.cells if cell.rig == rig) & claimed.keys():
            order.stop = f"it was interrupted, and {claimed[min(both)]} now names its slots"
        if cancelled:
            order.stop = "the night was cancelled in Prefect"
        yield order


def _patiently(settings: Settings, ask: Callable[[], T]) -> T:
    """Outlast a restart of the server. After a longer outage, a later night takes over."""
    until_s = time.monotonic() + settings.patience.total_seconds()
    while True:
        try:
            return ask()
        except FleetUnreachable:
            if time.monotonic() > until_s:
                raise
            _pause(settings)


@dataclass
class _OpenOrder:
    """Getting one rig's answer for one batch. With a reason to `stop`, it measures no more."""

    settings: Settings
    fleet: Fleet
    ticket: Ticket
    rig: str
    stop: str | None = None
    _number: int = 1
    _delay: timedelta = timedelta()
    _heard: datetime | None = None
    _heard_s: float = field(default_factory=time.monotonic)

    def advance(self) -> bool:
        """Whether the answer is now in the ticket."""
        try:
            answer = self._answer()
        except FleetUnreachable:
            self._heard_s = time.monotonic()
            raise
        if answer:
            self.ticket.update(shares=self.ticket.note.shares | {self.rig: answer})
        return answer is not None

    def _answer(self) -> RigResult | None:
        order = self.ticket.order(self.rig, self.ticket.note.dropped_at if self.stop else None)
        attempt = self.fleet.attempt(order, self._number, self._delay)
        if attempt.answer and not (attempt.answer.retry and self._number < ATTEMPTS):
            if self.stop and not attempt.answer.cells:
                return self._unfinished(self.stop, stopped=True)
            return attempt.answer
        if attempt.status == "cancelled":
            return self._unfinished(self.stop or "its run was cancelled in Prefect", stopped=True)
        if attempt.status == "ended":
            return self._try_again(attempt)
        if self.stop:
            self.fleet.cancel(attempt)
            return self._unfinished(self.stop, stopped=True)
        if not self._is_silent(attempt, order):
            return None
        # One that is running may only be cut off, and is left to finish.
        if attempt.status == "waiting":
            self.fleet.cancel(attempt)
        minutes = self.settings.spec.patience_minutes
        return self._unfinished(f"its PC has not answered for {minutes:g} minutes")

    def _try_again(self, attempt: Attempt) -> RigResult | None:
        if self._number == ATTEMPTS:
            return self._unfinished(f"its run died {ATTEMPTS} times")
        why = attempt.answer.problem if attempt.answer else "its run was interrupted"
        say(f"{self.ticket.note.batch_name} on {self.rig} will be resumed: {why}")
        self._number += 1
        self._delay = self.settings.patience / 10 if attempt.answer else timedelta()
        self._heard_s = time.monotonic()
        return None

    def _is_silent(self, attempt: Attempt, order: Order) -> bool:
        """A PC that asks for work but has left this order until morning counts as silent."""
        heard = self.fleet.last_heard(self.rig)
        in_time = attempt.status == "running" or datetime.now(UTC) < order.not_after
        if heard != self._heard and in_time:
            self._heard, self._heard_s = heard, time.monotonic()
        return time.monotonic() - self._heard_s > self.settings.patience.total_seconds()

    def _unfinished(self, why: str, stopped: bool = False) -> RigResult:
        return RigResult(rig=self.rig, exit_code=3, problem=f"{why}; {AGAIN}", stopped=stopped)
