"""Sending one notice by webhook or e-mail. Secrets come from the environment, and stay there."""

import os
import smtplib
import ssl
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime, timedelta
from email.message import EmailMessage
from email.utils import format_datetime, parsedate_to_datetime
from functools import partial
from typing import Literal

import httpx
from pydantic import AwareDatetime, Field

from bench.errors import CapbenchError
from flows.nights.orders import Message
from flows.nights.settings import SMTP_PASSWORD, WEBHOOK_URL, Email, Settings, WebhookFormat
from flows.nights.webhook_bodies import body_for, format_of

_TIMEOUT_S = 20
_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_BAD_BODY = (400, 413, 415, 422)
"""Other statuses, such as 404, tell of the address or the service, which someone may yet mend."""

Event = Literal[
    "batch_passed",
    "batch_failed",
    "batch_refused",
    "rig_fault",
    "trend_signal",
    "night_missed",
    "job_failed",
    "test",
]


class Notice(Message):
    """A webhook gets this as JSON. `id` is the same if a notice is ever sent twice."""

    id: str
    event: Event
    pc: str
    subject: str
    text: str
    at: AwareDatetime = Field(default_factory=lambda: datetime.now(UTC))


class NotSent(CapbenchError):
    """This notice may go through later. The message holds no secret.

    `reached` are the recipients who have it all the same.
    """

    def __init__(self, message: str, reached: Collection[str] = ()) -> None:
        super().__init__(message)
        self.reached = tuple(reached)


class Refused(NotSent):
    """The channel will never take this notice, though it may take others."""


class ChannelDown(NotSent):
    """The channel takes no notice at present. `wait` is how long it has asked to be left alone."""

    def __init__(self, message: str, wait: timedelta = timedelta()) -> None:
        super().__init__(message)
        self.wait = wait


class CutOff(ChannelDown):
    """The line broke or fell silent during this notice, which may be the notice's own doing."""


Send = Callable[[Notice, Collection[str]], None]
"""Sends a notice, except to the recipients who have it already, or raises `NotSent`."""


def channels(settings: Settings) -> dict[str, Send]:
    notify = settings.spec.notify
    found: dict[str, Send] = {}
    if notify.webhook:
        found["webhook"] = partial(_post, notify.webhook_format)
    if notify.email:
        found["email"] = partial(_mail, notify.email)
    return found


def check_secrets(settings: Settings) -> None:
    notify, error = settings.spec.notify, settings.file.error
    if notify.webhook and not os.environ.get(WEBHOOK_URL, "").startswith(("http://", "https://")):
        problem = f"put its https:// address in the environment variable {WEBHOOK_URL}"
        raise error(("notify", "webhook"), problem)
    if notify.email and notify.email.user:
        if not os.environ.get(SMTP_PASSWORD):
            problem = f"put the password in the environment variable {SMTP_PASSWORD}"
            raise error(("notify", "email", "user"), problem)
        if notify.email.security == "none":
            problem = 'the password would travel in the clear; use "starttls" or "tls"'
            raise error(("notify", "email", "security"), problem)


def _post(form: WebhookFormat | None, notice: Notice, _: Collection[str]) -> None:
    """The address is the secret, and httpx's messages quote it."""
    try:
        url = os.environ.get(WEBHOOK_URL, "").strip()
        body = body_for(form or format_of(url), notice.model_dump(mode="json"))
        answer = httpx.post(url, json=body, timeout=_TIMEOUT_S)
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        midway = isinstance(error, httpx.ReadError | httpx.ReadTimeout | httpx.RemoteProtocolError)
        problem = f"the webhook cannot be reached ({type(error).__name__})"
        raise (CutOff if midway else ChannelDown)(problem) from None
    if answer.is_success:
        return
    problem = f"the webhook answers with status {answer.status_code}"
    if answer.status_code in _BAD_BODY:
        raise Refused(problem)
    if answer.status_code == httpx.codes.TOO_MANY_REQUESTS or "Retry-After" in answer.headers:
        raise ChannelDown(problem, _retry_after(answer.headers))
    raise NotSent(problem)


def _retry_after(headers: httpx.Headers) -> timedelta:
    """Seconds or a date. A date is read by the server's own clock, if it gives that."""
    asked = headers.get("Retry-After", "")
    with suppress(ValueError, OverflowError):
        return timedelta(seconds=float(asked))
    until = _date(asked)
    return until - (_date(headers.get("Date", "")) or datetime.now(UTC)) if until else timedelta()


def _date(text: str) -> datetime | None:
    try:
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return date.replace(tzinfo=date.tzinfo or UTC)


def _mail(email: Email, notice: Notice, reached: Collection[str]) -> None:
    owed = [address for address in dict.fromkeys(email.to) if address not in reached]
    if not owed:
        return
    port, down = email.port or _PORTS[email.security], ChannelDown
    try:
        with _session(email, port) as smtp:
            down = CutOff
            refused = smtp.send_message(_message(email, notice), to_addrs=owed)
    except smtplib.SMTPRecipientsRefused as error:  # Nobody has it, not even those not named.
        raise NotSent(_refusals(email, error.recipients)) from None
    except smtplib.SMTPDataError as error:
        reply = _reply(error.smtp_code, error.smtp_error)
        kind = Refused if error.smtp_code >= 500 else NotSent
        raise kind(f"{email.server} refuses the message ({reply})") from None
    except (smtplib.SMTPAuthenticationError, UnicodeEncodeError):
        raise ChannelDown(f"{email.server} refuses the user, or {SMTP_PASSWORD}") from None
    except (OSError, UnicodeError) as error:
        raise down(f"e-mail through {email.server} port {port} failed: {error}") from None
    if refused:
        raise NotSent(_refusals(email, refused), [one for one in owed if one not in refused])


@contextmanager
def _session(email: Email, port: int) -> Iterator[smtplib.SMTP]:
    """A mail is sent once the server has taken its text, whatever becomes of the goodbye."""
    trust = ssl.create_default_context()
    connect = partial(smtplib.SMTP_SSL, context=trust) if email.security == "tls" else smtplib.SMTP
    smtp = connect(email.server, port, timeout=_TIMEOUT_S)
    try:
        if email.security == "starttls":
            smtp.starttls(context=trust)
        if email.user and email.security != "none":
            smtp.login(email.user, os.environ.get(SMTP_PASSWORD, ""))
        yield smtp
    finally:
        with suppress(OSError), closing(smtp):
            smtp.quit()


def _message(email: Email, notice: Notice) -> EmailMessage:
    message = EmailMessage()
    message["From"], message["To"] = email.sender, ", ".join(email.to)
    message["Subject"] = "capbench: " + " ".join(notice.subject.split())
    message["Date"] = format_datetime(notice.at)
    message["Message-ID"] = f"<{notice.id}@{email.sender.partition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"
    message.set_content(f"{notice.text}\n\nFrom capbench on {notice.pc}.", cte="quoted-printable")
    return message


def _refusals(email: Email, refused: Mapping[str, tuple[int, bytes]]) -> str:
    named = (f"{address} ({_reply(*reply)})" for address, reply in refused.items())
    return f"{email.server} refuses mail for {', '.join(named)}"


def _reply(code: int, text: bytes | str) -> str:
    words = text.decode(errors="replace") if isinstance(text, bytes) else text
    return f"{code} {' '.join(words.split())[:200]}"
