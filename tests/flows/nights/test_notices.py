import ssl
import subprocess
from datetime import UTC, datetime, timedelta

import pytest

from flows.nights.missed import note_night, report_missed
from flows.nights.notices import deliver, notify
from tests.listeners import SECRET, mail_server
from tests.nights import later, settings_of, write_settings


@pytest.fixture
def settings(lab, hook):
    return settings_of(lab, notify={"webhook": True}, schedule={"qa": "0 22 * * *"})


@pytest.fixture(scope="module")
def certificate(tool, tmp_path_factory):
    path = tmp_path_factory.mktemp("tls") / "both.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    rest = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", path, "-out", path]
    subprocess.run([tool("openssl"), *request.split(), *rest], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return path, context


@pytest.mark.parametrize("status", [302, 404, 500])
def test_a_notice_waits_for_a_channel_that_is_down_and_comes_once_on_each(
    lab, hook, capsys, status
):
    with mail_server() as mail:
        settings = settings_of(lab, notify={"webhook": True, "email": mail.table})
        hook.status = status
        for _ in range(2):
            notify(settings, "rig_fault", "key", "Rig Ω needs attention", "R1 is 55 mΩ\n.\nEnd")
        assert (len(hook.received), len(mail.received)) == (0, 1)
        hook.status = 200
        assert deliver(settings, later(minutes=1)) == deliver(settings, later(hours=1)) == []
    [posted], [mailed] = hook.received, mail.received
    assert (posted["event"], posted["subject"]) == ("rig_fault", "Rig Ω needs attention")
    assert mailed["Subject"] == "capbench: Rig Ω needs attention"
    assert mailed["To"] == "qa@example.com, lead@example.com"
    assert "R1 is 55 mΩ" in mailed.get_content()
    said = capsys.readouterr().err
    assert f"status {status}" in said
    kept = "".join(path.read_text() for path in settings.state.rglob("*") if path.is_file())
    assert SECRET not in said + kept


def test_a_full_disk_does_not_silence_a_notice(settings, hook, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("flows.nights.outbox.write_whole", full)
    notify(settings, "job_failed", "key", "The night failed")
    assert len(hook.received) == 1


@pytest.mark.parametrize("security", ["starttls", "tls"])
@pytest.mark.parametrize(
    ("password", "trusted", "words"),
    [(SECRET, True, "Sent by email"), ("hunter2", True, "refuses"), (SECRET, False, "certificate")],
)
def test_a_password_goes_only_to_a_server_that_proves_its_name(
    lab, capbench, monkeypatch, certificate, security, password, trusted, words
):
    monkeypatch.setenv("CAPBENCH_SMTP_PASSWORD", password)
    if trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate[0]))
    with mail_server(security, certificate[1]) as mail:
        path = write_settings(lab, notify={"email": mail.table | {"user": "bench"}})
        outcome = capbench("serve", path, "--test-notices")
    assert (outcome.code, len(mail.received)) == ((0, 1) if "Sent" in words else (3, 0))
    assert words in outcome.out + outcome.err
    assert password not in outcome.err


def test_a_password_is_never_sent_in_the_clear(lab, capbench, monkeypatch):
    monkeypatch.setenv("CAPBENCH_SMTP_PASSWORD", SECRET)
    with mail_server() as mail:
        path = write_settings(lab, notify={"email": mail.table | {"user": "bench"}})
        assert "in the clear" in capbench("serve", path, "--test-notices").err


def utc(day, hour, minute=0):
    """In March 2026. Berlin's 22:00 is 21:00 UTC until the 28th, and 20:00 from the 29th."""
    return datetime(2026, 3, day, hour, minute, tzinfo=UTC)


@pytest.mark.parametrize(
    ("last", "up_since", "now", "subject"),
    [
        (utc(27, 21), utc(1, 0), utc(28, 21, 29), None),
        (utc(27, 21), utc(1, 0), utc(28, 21, 31), "The QA of Sat 28 Mar 22:00 did not run"),
        (utc(28, 21), utc(1, 0), utc(29, 20, 31), "The QA of Sun 29 Mar 22:00 did not run"),
        (utc(28, 21), utc(1, 0), utc(29, 12), None),
        (utc(27, 21), utc(29, 1), utc(29, 1, 1), None),  # Up again in time to run it late.
        (utc(20, 21), utc(24, 8), utc(24, 8), "Mon 23 Mar 22:00 did not run, nor did the 2 before"),
    ],
)
def test_a_night_that_did_not_run_is_told_of_once(settings, hook, last, up_since, now, subject):
    note_night(settings, last)
    report_missed(settings, up_since, now)
    report_missed(settings, up_since, now + timedelta(seconds=30))
    assert [subject in notice["subject"] for notice in hook.received] == [True] * bool(subject)


def test_nights_before_the_first_start_are_not_missed(settings, hook):
    report_missed(settings, utc(10, 9), utc(10, 9))
    assert hook.received == []
    report_missed(settings, utc(10, 9), utc(10, 22))
    assert len(hook.of("night_missed")) == 1
