"""A lab that runs unattended: its settings, its inbox, and a fleet that needs no Prefect."""

import json
from datetime import UTC, datetime, timedelta

import tomli_w

from flows.events import Progress, StepStarted
from flows.nights.night import Attempt, run_night
from flows.nights.preflight import ready_settings
from flows.nights.rig_order import fill_order

NEVER = dict.fromkeys(("qa", "verify", "compact", "report", "upload"), "")


def write_settings(lab, **changes):
    tables = {
        "rigs": ["rig.toml"],
        "inboxes": {"inbox": "part.toml"},
        "timezone": "Europe/Berlin",
        "quiet_seconds": 0,
        "schedule": NEVER,
    } | changes
    path = lab.folder / "nights.toml"
    text = tomli_w.dumps({key: value for key, value in tables.items() if value is not None})
    path.write_text(text, encoding="utf-8")
    return path


def settings_of(lab, **changes):
    return ready_settings(write_settings(lab, **changes))


def later(**by):
    """A clock that is ahead."""
    return lambda: datetime.now(UTC) + timedelta(**by)


def add_rig(lab, name):
    """A copy of the lab's rig under another name; the name of its file."""
    text = lab.rig.read_text(encoding="utf-8").replace('"bench-1"', json.dumps(name))
    (lab.folder / f"{name}.toml").write_text(text, encoding="utf-8")
    return f"{name}.toml"


def drop(lab, text="serial,slot\na,3\nb,4\n", name="lot.csv"):
    path = lab.folder / "inbox" / name
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def results_in(lab):
    paths = sorted(lab.folder.glob("inbox/done/*/*.result.json"), key=lambda p: p.stat().st_mtime)
    return [json.loads(path.read_text(encoding="utf-8")) for path in paths]


def verdicts(result):
    return [(cell["serial"], cell["verdict"]) for cell in result["cells"]]


class Killed(BaseException):
    pass


def killed_at(name):
    def kill(event):
        if isinstance(event, StepStarted) and event.name.startswith(name):
            raise Killed

    return Progress((kill,))


class FleetAtHand:
    """Does each order as soon as it is queued, but for the rigs that are `down`.

    `progresses` serve the first attempts, one each.
    """

    def __init__(self, settings, down=(), progresses=()):
        self._settings, self.down, self._progresses = settings, set(down), list(progresses)
        self.attempts, self.cancelled, self.cancelled_nights = {}, [], set()

    def rigs(self):
        return sorted({*self._settings.rigs(), *self.down})

    def attempt(self, order, number, delay):
        key = f"{order.rig} {order.run_id} {number}"
        if order.rig in self.down:
            return Attempt(key, "waiting")
        if key not in self.attempts:
            progress = self._progresses.pop(0) if self._progresses else Progress()
            try:
                answer = fill_order(self._settings, order, progress)
            except Killed:
                answer = None
            self.attempts[key] = Attempt(key, "ended", answer)
        return self.attempts[key]

    def last_heard(self, rig):
        return None if rig in self.down else datetime.now(UTC)

    def cancel(self, attempt):
        self.cancelled.append(attempt.id.split()[0])

    def was_cancelled(self, night):
        return night in self.cancelled_nights


def night(settings, fleet=None, hours=8):
    """With None for `hours`, the kind of night that only takes up interrupted batches."""
    not_after = hours and datetime.now(UTC) + timedelta(hours=hours)
    results = run_night(settings, fleet or FleetAtHand(settings), "tonight", not_after)
    return [result.model_dump() for result in results]
