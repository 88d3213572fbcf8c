"""Notices, against a mail server and a webhook that refuse, throttle, hang up and hang."""

import json
import threading
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime

import pytest

from flows.nights.notices import deliver, notify
from tests.listeners import mail_server
from tests.nights import later, settings_of
from tests.processes import until

QA, LEAD = "qa@example.com", "lead@example.com"


@pytest.fixture
def mail():
    with mail_server() as server:
        yield server


@pytest.fixture
def by_mail(lab, mail):
    return settings_of(lab, notify={"email": mail.table})


@pytest.fixture
def by_hook(lab, hook):
    return settings_of(lab, notify={"webhook": True})


@pytest.fixture
def by_both(lab, hook, mail):
    return settings_of(lab, notify={"webhook": True, "email": mail.table})


def tell(settings, *subjects):
    for subject in subjects:
        notify(settings, "rig_fault", subject, subject)


def subjects(hook):
    return [notice["subject"] for notice in hook.of("rig_fault")]


def set_aside(settings):
    return sorted(settings.state.glob("outbox/*/set-aside/*"))


@pytest.mark.parametrize("reply", ["450 greylisted", "550 no such user"])
def test_a_refused_recipient_is_named_and_retried_and_the_other_gets_one_copy(by_mail, mail, reply):
    mail.replies[LEAD] = reply
    tell(by_mail, "one")
    [problem] = deliver(by_mail, later(hours=1))
    assert f"{LEAD} ({reply})" in problem
    assert mail.copies == {QA: 1}
    del mail.replies[LEAD]
    assert deliver(by_mail, later(hours=2)) == deliver(by_mail, later(hours=3)) == []
    assert mail.copies == {QA: 1, LEAD: 1}


def test_a_test_notice_that_one_recipient_does_not_get_is_a_failure(by_mail, mail, capbench):
    mail.replies[LEAD] = "550 no such user"
    outcome = capbench("serve", by_mail.file.path, "--test-notices")
    assert (outcome.code, outcome.out) == (3, f"Sent by email only to {QA}.\n")
    assert LEAD in outcome.err


def test_a_server_that_closes_after_accepting_one_recipient_has_reached_nobody(by_mail, mail):
    mail.replies[LEAD] = "421 shutting down"
    tell(by_mail, "one")
    del mail.replies[LEAD]
    deliver(by_mail, later(hours=1))
    assert mail.copies == {QA: 1, LEAD: 1}


@pytest.mark.parametrize("reply", ["421 closing", "500 what", ""])
def test_a_mail_that_was_taken_is_sent_once_whatever_the_answer_to_quit(by_mail, mail, reply):
    mail.replies["QUIT"] = reply
    tell(by_mail, "one")
    assert deliver(by_mail, later(hours=1)) == []
    assert mail.copies == {QA: 1, LEAD: 1}


@pytest.mark.parametrize(("reply", "aside"), [("554 spam", 1), ("451 later", 0), ("", 0)])
def test_a_mail_that_is_not_taken_holds_up_no_other(by_mail, mail, reply, aside):
    mail.replies["capbench: bad"] = reply
    tell(by_mail, "bad", "good")
    deliver(by_mail, later(hours=1))
    assert mail.received[-1]["Subject"] == "capbench: good"
    assert len(set_aside(by_mail)) == aside


@pytest.mark.slow
def test_refused_notices_are_set_aside_told_of_and_can_be_sent_again(by_both, hook, mail, capbench):
    hook.answer = lambda body: 400 if "bad" in body["text"] else 200
    tell(by_both, "bad 1", "bad 2", "bad 3", "good", "bad 1")
    [problem] = deliver(by_both, later(days=60))
    folder = by_both.state / "outbox/webhook/set-aside"
    assert (subjects(hook), len(hook.asked)) == (["good"], 5)
    [told] = hook.of("job_failed")
    assert str(folder) in told["text"]
    assert f"not sent: 3. They are in {folder}" in problem
    assert mail.copies == {QA: 5, LEAD: 5}
    assert problem in capbench("serve", by_both.file.path, "--test-notices").out

    hook.answer = lambda _: 200
    for path in set_aside(by_both):
        path.rename(folder.parent / path.name)
    assert deliver(by_both, later(days=61)) == []
    assert subjects(hook) == ["good", "bad 1", "bad 2", "bad 3"]


@pytest.mark.parametrize("status", [500, None])
def test_notices_that_break_the_webhook_hold_up_no_other(by_hook, hook, status):
    hook.answer = lambda body: status if "bad" in body["text"] else 200
    tell(by_hook, "bad 1", "bad 2", "bad 3", "good")
    for hours in range(1, 4):
        deliver(by_hook, later(hours=hours))
    assert (subjects(hook), set_aside(by_hook)) == (["good"], [])


def test_a_notice_that_fails_for_a_month_or_is_damaged_is_kept(by_hook, hook):
    hook.status = 404
    tell(by_hook, "old")
    deliver(by_hook, later(days=29))
    assert set_aside(by_hook) == []
    (by_hook.state / "outbox/webhook/zero.json").write_bytes(b"\0")
    deliver(by_hook, later(days=31))
    old, damaged = set_aside(by_hook)
    assert (json.loads(old.read_bytes())["subject"], damaged.name) == ("old", "zero.json")


@pytest.mark.parametrize("form", ["seconds", "date", "date by a wrong clock"])
def test_a_webhook_is_left_alone_for_as_long_as_it_asks(by_hook, hook, form):
    theirs = datetime.now(UTC) - timedelta(hours=9 if "wrong" in form else 0)
    end = format_datetime(theirs + timedelta(hours=2), usegmt=True)
    hook.status, hook.headers = 429, {"Retry-After": "7200" if form == "seconds" else end}
    if "wrong" in form:
        hook.headers["Date"] = format_datetime(theirs, usegmt=True)
    tell(by_hook, "one")
    hook.status = 200
    tell(by_hook, "two")
    assert "status 429" in deliver(by_hook, later(minutes=100))[0]
    assert len(hook.asked) == 1
    assert deliver(by_hook, later(minutes=121)) == []
    assert subjects(hook) == ["one", "two"]


@pytest.mark.parametrize(
    ("status", "asked"), [(429, "soon"), (429, "-5"), (429, "nan"), (429, None), (500, None)]
)
def test_the_pauses_double_if_the_webhook_names_none(by_hook, hook, status, asked):
    hook.status, hook.headers = status, {"Retry-After": asked} if asked else {}
    tell(by_hook, "one")
    start, tried = datetime.now(UTC), []
    for second in range(30, 1000, 30):
        before = len(hook.asked)
        deliver(by_hook, lambda: start + timedelta(seconds=second))  # noqa: B023
        tried += [second] * (len(hook.asked) - before)
    assert tried == [30, 90, 210, 450, 930]


def test_a_webhook_that_hangs_neither_delays_nor_doubles_the_mail(by_both, hook, mail):
    hook.answer = lambda _: until(lambda: mail.received) and 200
    senders = [threading.Thread(target=tell, args=(by_both, name)) for name in ("one", "two")]
    for sender in senders:
        sender.start()
    for sender in senders:
        sender.join()
    assert deliver(by_both) == []
    assert (len(hook.asked), mail.copies) == (2, {QA: 2, LEAD: 2})


def test_a_disk_that_cannot_note_who_has_a_mail_sends_no_more_copies(by_mail, mail, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    mail.replies[QA] = mail.replies[LEAD] = "450 later"
    tell(by_mail, "one")
    del mail.replies[QA]
    with monkeypatch.context() as patch:
        patch.setattr("flows.nights.outbox.write_whole", full)
        for hours in (1, 2):
            assert "No space" in deliver(by_mail, later(hours=hours))[0]
    deliver(by_mail, later(hours=3))
    assert mail.copies == {QA: 1}


def test_a_notice_that_the_first_release_left_waiting_is_sent(by_hook, hook):
    notice = {"id": "a1", "event": "rig_fault", "pc": "pc", "subject": "s", "text": "s\nt"}
    notice["at"] = "2026-03-02T17:40:11Z"
    (by_hook.state / "outbox/webhook").mkdir(parents=True)
    (by_hook.state / "outbox/webhook/a1.json").write_text(json.dumps(notice))
    assert (deliver(by_hook), hook.received) == ([], [notice])
