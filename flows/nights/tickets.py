"""A batch that has been taken from an inbox: a folder in `taken`, until it moves to `done`."""

import base64
import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from pydantic import AwareDatetime

from bench.core.disk import replace_file, write_whole
from flows.nights.inbox import DONE, TAKEN, folder_name
from flows.nights.orders import Message, Order, RigResult, VerdictRow

_NOTE = ".ticket.json"  # No batch file can have this name, since hidden files are never taken.


class TicketState(Message):
    """`run_ids`, and the answers in `shares`, are by rig. `night` is the latest Prefect run."""

    batch_name: str
    part_name: str
    part_text: str
    dropped_at: AwareDatetime
    not_after: AwareDatetime
    cells: tuple[VerdictRow, ...]
    run_ids: dict[str, str]
    shares: dict[str, RigResult] = {}  # noqa: RUF012
    night: str | None = None


@dataclass
class Ticket:
    folder: Path
    note: TicketState

    @classmethod
    def take(cls, path: Path, identity: str, note: TicketState) -> "Ticket":
        """The file moves last, in one step: it is either in the inbox or taken, never both."""
        ticket = cls(path.parent / TAKEN / folder_name(identity, path.name), note)
        ticket._keep()
        replace_file(path, ticket.batch)
        return ticket

    @property
    def batch(self) -> Path:
        return self.folder / self.note.batch_name

    @property
    def destination(self) -> Path:
        return self.folder.parent.parent / DONE / self.folder.name

    @property
    def open_rigs(self) -> list[str]:
        return [rig for rig in self.note.run_ids if rig not in self.note.shares]

    def update(self, **changes: object) -> None:
        self.folder.stat()  # If its share has gone, it must not be made anew in the mount point.
        self.note = self.note.model_copy(update=changes)
        self._keep()

    def _keep(self) -> None:
        write_whole(self.folder / _NOTE, self.note.model_dump_json(indent=1).encode())

    def order(self, rig: str, not_after: datetime | None = None) -> Order:
        note = self.note
        return Order(
            rig=rig,
            run_id=note.run_ids[rig],
            batch_name=note.batch_name,
            batch_base64=base64.b64encode(self.batch.read_bytes()).decode(),
            part_name=note.part_name,
            part_text=note.part_text,
            dropped_at=note.dropped_at,
            not_after=not_after or note.not_after,
        )

    def close(self) -> None:
        self.destination.parent.mkdir(exist_ok=True)
        replace_file(self.folder, self.destination)


def any_open(inbox: Path) -> bool:
    try:
        return any(inbox.glob(f"{TAKEN}/*/{_NOTE}"))
    except OSError:
        return False  # Its share is away, and its batches are taken up when it is back.


def open_tickets(inboxes: Iterable[Path]) -> list[Ticket]:
    """What an interrupted night left. A ticket whose file never reached it is removed."""
    tickets = []
    for path in sorted(path for inbox in inboxes for path in inbox.glob(f"{TAKEN}/*/{_NOTE}")):
        ticket = Ticket(path.parent, TicketState.model_validate_json(path.read_bytes()))
        if ticket.batch.exists():
            tickets.append(ticket)
        else:
            shutil.rmtree(ticket.folder)
    return tickets
