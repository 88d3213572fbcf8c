"""The settings file: what one PC does unattended, and when. It holds no secret."""

import platform
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, StrictBool
from tzlocal import get_localzone_name

from bench.history.format.layout import is_remote
from bench.specs.part import read_part
from bench.specs.rig import read_rig
from bench.specs.toml_file import Key, Name, Number, Spec, TomlFile
from flows.nights.cron import check_line

WEBHOOK_URL = "CAPBENCH_WEBHOOK_URL"
SMTP_PASSWORD = "CAPBENCH_SMTP_PASSWORD"


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError('should be the name of a time zone, such as "Europe/Berlin"') from None
    return name


def _address(text: str) -> str:
    if not re.fullmatch(r"[\w.+'=-]+@[\w.-]+", text, re.ASCII):
        raise ValueError('should be one e-mail address, such as "qa@example.com"')
    return text


Cron = Annotated[str, AfterValidator(check_line)]
Address = Annotated[Name, AfterValidator(_address)]
WebhookFormat = Literal["plain", "slack", "teams"]


class Schedule(Spec):
    qa: Cron = "0 22 * * *"
    verify: Cron = "0 6 * * *"
    compact: Cron = "0 5 * * sun"
    report: Cron = "30 6 * * *"
    upload: Cron = "*/15 * * * *"


class Email(Spec):
    server: Name
    port: Annotated[int, Field(ge=1, le=65535, strict=True)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    user: Name | None = None
    sender: Address
    to: Annotated[list[Address], Field(min_length=1)]


class Notify(Spec):
    webhook: StrictBool = False
    webhook_format: WebhookFormat | None = None
    email: Email | None = None
    passed_batches: StrictBool = False


class SettingsSpec(Spec):
    name: Name | None = None
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    rigs: list[Name] = Field(default_factory=list)
    inboxes: dict[Name, Name] = Field(default_factory=dict)
    store: Name = "history"
    shared_store: Name | None = None
    site: Name | None = None
    night_hours: Annotated[Number, Field(gt=0, le=168)] = 8
    patience_minutes: Annotated[Number, Field(gt=0, le=1440)] = 30
    quiet_seconds: Annotated[Number, Field(ge=0, le=3600)] = 30
    record_wait_hours: Annotated[Number, Field(ge=0, le=8760)] = 48
    schedule: Schedule = Schedule()
    notify: Notify = Notify()


@dataclass(frozen=True)
class Settings:
    """Its paths are absolute. The files that it names are read when they are needed."""

    file: TomlFile
    spec: SettingsSpec

    @property
    def name(self) -> str:
        return self.spec.name or platform.node()

    @property
    def timezone(self) -> ZoneInfo:
        try:
            return ZoneInfo(self.spec.timezone or get_localzone_name())
        except (LookupError, ValueError, TypeError):
            raise self.file.error(("timezone",), "this PC names no time zone; add it") from None

    @property
    def night(self) -> timedelta:
        return timedelta(hours=self.spec.night_hours)

    @property
    def patience(self) -> timedelta:
        return timedelta(minutes=self.spec.patience_minutes)

    @property
    def state(self) -> Path:
        """The folder for Prefect's database, unsent notices and locks."""
        return self.file.path.with_suffix(".state")

    @property
    def serving_lock(self) -> Path:
        """The file that `capbench serve` holds locked while it runs."""
        return self.state / "serve.lock"

    @property
    def store(self) -> Path:
        return self._path(self.spec.store)

    @property
    def shared_store(self) -> str | None:
        place = self.spec.shared_store
        return place if place is None or is_remote(place) else str(self._path(place))

    @property
    def whole_history(self) -> str:
        """Where the results of every rig are."""
        return self.shared_store or str(self.store)

    @property
    def site(self) -> Path | None:
        return self._path(self.spec.site) if self.spec.site else None

    @property
    def inboxes(self) -> Mapping[Path, Path]:
        """Each inbox, with the part file of its batches."""
        return {self._path(inbox): self._path(part) for inbox, part in self.spec.inboxes.items()}

    def rigs(self) -> dict[str, Path]:
        """Each rig file, by its rig's name."""
        rigs: dict[str, Path] = {}
        for path in map(self._path, self.spec.rigs):
            name = read_rig(self._existing(("rigs",), path)).spec.name
            if name.casefold() in map(str.casefold, rigs):
                raise self.file.error(("rigs",), f"two rigs are named {name}; rename one")
            rigs[name] = path
        return rigs

    def rig_file(self, name: str) -> Path:
        if path := self.rigs().get(name):
            return path
        raise self.file.error(("rigs",), f"no rig is named {name} now; restart `capbench serve`")

    def check(self) -> None:
        """Find by day what would stop a night."""
        if not (self.rigs() or self.inboxes or self.site):
            raise self.file.error((), "there is nothing to do; add rigs, [inboxes] or site")
        if is_remote(self.spec.store):
            raise self.file.error(("store",), "should be a folder; S3 goes in shared_store")
        if self.shared_store == str(self.store):
            raise self.file.error(("shared_store",), "is the store itself; remove it")
        if {self.file.path.parent, self.store, self.site} & {*self.inboxes}:
            raise self.file.error(("inboxes",), "an inbox needs a folder of its own")

    def check_part(self, inbox: Path) -> None:
        read_part(self._existing(("inboxes",), self.inboxes[inbox])).require_limits()

    def _path(self, name: str) -> Path:
        # Not resolved, which would hang on a share that has gone.
        return self.file.path.parent / Path(name.replace("\\", "/")).expanduser()

    def _existing(self, key: Key, path: Path) -> Path:
        if not path.is_file():
            raise self.file.error(key, f"there is no file {path}; paths start at this file")
        return path


def read_settings(path: Path | str) -> Settings:
    file = TomlFile.read(Path(path).absolute())
    _refuse_secrets(file)
    return Settings(file, file.parse(SettingsSpec, file.tables))


def _refuse_secrets(file: TomlFile) -> None:
    """Before the file is parsed, since other messages quote what is wrong."""
    notify = file.tables.get("notify")
    notify = notify if isinstance(notify, dict) else {}
    if isinstance(notify.get("webhook"), str):
        problem = f"write true here, and put the address in the environment variable {WEBHOOK_URL}"
        raise file.error(("notify", "webhook"), problem)
    if isinstance(notify.get("email"), dict) and "password" in notify["email"]:
        problem = f"delete this, and put it in the environment variable {SMTP_PASSWORD}"
        raise file.error(("notify", "email", "password"), problem)
