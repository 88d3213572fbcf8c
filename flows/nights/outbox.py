"""One channel's notices, on disk until the channel has taken them.

`ID.json` waits. `ID.sent` is kept so that the same notice is not sent again. `set-aside/ID.json`
was refused, or has failed for `KEPT`. A notice that has not been sent is never deleted.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import AwareDatetime, ValidationError

from bench.core.disk import remove_file, replace_file, write_whole
from flows.nights.channels import ChannelDown, CutOff, Notice, NotSent, Refused, Send
from flows.nights.orders import Message

KEPT = timedelta(days=30)
_FIRST_PAUSE, _LONGEST_PAUSE = timedelta(seconds=30), timedelta(minutes=30)
_LONGEST_ASKED = timedelta(days=1)


class _Pause(Message):
    """After a failure, of one notice or of the channel. Each pause is twice the one before."""

    failures: int = 0
    since: AwareDatetime | None = None
    until: AwareDatetime | None = None
    problem: str = ""

    def lasts(self, now: datetime) -> bool:
        """A clock that has been put back a long way ends it."""
        return bool(self.since and self.until and self.since - _LONGEST_PAUSE < now < self.until)

    def next(self, now: datetime, problem: str, asked: timedelta = timedelta()) -> "_Pause":
        own = min(_FIRST_PAUSE * 2 ** min(self.failures, 10), _LONGEST_PAUSE)
        until = now + max(own, min(asked, _LONGEST_ASKED))
        return _Pause(failures=self.failures + 1, since=now, until=until, problem=problem)


class _Letter(Notice):
    """`reached` are the recipients who have it already. One that was `cut_off` goes last."""

    reached: tuple[str, ...] = ()
    cut_off: int = 0
    pause: _Pause = _Pause()


@dataclass(frozen=True)
class Left:
    """Why notices still wait, and why any have just been set aside."""

    waiting: list[str] = field(default_factory=list)
    given_up: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Outbox:
    folder: Path
    send: Send

    @property
    def set_aside(self) -> Path:
        return self.folder / "set-aside"

    def count_set_aside(self) -> int:
        try:
            return len([*self.set_aside.glob("*.json")])
        except OSError:
            return 0  # `empty` tells of a folder that cannot be read.

    def add(self, notice: Notice) -> None:
        path = self.folder / f"{notice.id}.json"
        # In the order in which a notice moves, so that one that is on its way is not overlooked.
        if not any(map(Path.exists, (path, path.with_suffix(".sent"), self.set_aside / path.name))):
            write_whole(path, notice.model_dump_json().encode())

    def empty(self, clock: Callable[[], datetime]) -> Left:
        """Send what is due, the oldest first. If another process is doing so, leave it to that."""
        left = Left()
        try:
            with FileLock(self.folder.with_suffix(".lock"), timeout=5):
                self._empty(clock, left)
        except Timeout:
            pass
        except OSError as error:
            left.waiting.append(f"{self.folder}: {error.strerror}")
        return left

    def _empty(self, clock: Callable[[], datetime], left: Left) -> None:
        for path in self.folder.glob("*.sent"):
            if clock() - datetime.fromtimestamp(path.stat().st_mtime, UTC) > KEPT:
                remove_file(path)
        note, pause = self.folder / "pause", _Pause()
        with suppress(FileNotFoundError, ValidationError):
            pause = _Pause.model_validate_json(note.read_bytes())
        for path, letter in self._letters(left):
            if pause.lasts(clock()):
                left.waiting.append(pause.problem)
            elif letter.pause.lasts(clock()):
                left.waiting.append(letter.pause.problem)
            elif down := self._try(path, letter, clock(), left):
                pause = pause.next(clock(), str(down), down.wait)
                write_whole(note, pause.model_dump_json().encode())
                left.waiting.append(pause.problem)
            else:
                pause = _Pause()
                remove_file(note)

    def _letters(self, left: Left) -> list[tuple[Path, _Letter]]:
        letters = {}
        for path in self.folder.glob("*.json"):
            try:
                letters[path] = _Letter.model_validate_json(path.read_bytes())
            except ValidationError:
                self._give_up(path, f"{path.name} is damaged", left)
        return sorted(letters.items(), key=lambda item: (item[1].cut_off, item[1].at))

    def _try(self, path: Path, letter: _Letter, now: datetime, left: Left) -> ChannelDown | None:
        def keep(**changes: object) -> None:
            write_whole(path, letter.model_copy(update=changes).model_dump_json().encode())

        # First, since a disk that cannot note who has a notice would have it sent again and again.
        keep(pause=letter.pause.next(now, "its sending was cut short"))
        try:
            self.send(Notice.model_validate(letter.model_dump()), letter.reached)
        except ChannelDown as error:
            keep(cut_off=letter.cut_off + isinstance(error, CutOff))
            return error
        except NotSent as error:
            keep(pause=letter.pause.next(now, str(error)), reached=letter.reached + error.reached)
            if isinstance(error, Refused) or now - letter.at > KEPT:
                self._give_up(path, f'{error}, for "{letter.subject}"', left)
            else:
                left.waiting.append(str(error))
        else:
            replace_file(path, path.with_suffix(".sent"))
        return None

    def _give_up(self, path: Path, why: str, left: Left) -> None:
        self.set_aside.mkdir(exist_ok=True)
        replace_file(path, self.set_aside / path.name)
        left.given_up.append(why)
