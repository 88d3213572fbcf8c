import pytest

from fixtures import copy_starter
from flows.nights.preflight import ready_settings
from tests.nights import write_settings

MAIL = {"server": "127.0.0.1", "sender": "a@example.com", "to": ["b@example.com"]}


def test_the_starter_file_works_from_any_folder(tmp_path):
    copy_starter(tmp_path)
    settings = ready_settings(tmp_path / "nights.toml")
    assert settings.rigs() == {"bench-1": tmp_path / "rig.toml"}
    assert (tmp_path / "inbox").is_dir()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"schedule": {"qa": "22:00"}}, "schedule.qa: should be a cron line"),
        ({"schedule": {"qa": "0 0 22 * * *"}}, "schedule.qa: should be a cron line"),
        ({"schedule": {"qa": "0 22 30 2 *"}}, "schedule.qa: should be a cron line"),
        ({"schedule": {"verfy": "0 6 * * *"}}, "did you mean verify?"),
        ({"timezone": "Berlin"}, 'such as "Europe/Berlin"'),
        ({"timezone": "../x"}, 'such as "Europe/Berlin"'),
        ({"rigs": ["rig.toml", "rig.toml"]}, "two rigs are named bench-1"),
        ({"rigs": ["rug.toml"]}, "rigs: there is no file"),
        ({"rigs": None, "inboxes": None}, "nothing to do"),
        ({"inboxes": {"inbox": "port.toml"}}, "inboxes: there is no file"),
        ({"inboxes": {".": "part.toml"}}, "a folder of its own"),
        ({"inboxes": {"rig.toml": "part.toml"}}, "cannot be made"),
        ({"store": "s3://lab/history"}, "S3 goes in shared_store"),
        ({"shared_store": "history"}, "is the store itself"),
        ({"night_hours": 0}, "night_hours: should be greater than 0"),
        ({"notify": {"webhook": True}}, "CAPBENCH_WEBHOOK_URL"),
        ({"notify": {"email": MAIL | {"user": "bench"}}}, "CAPBENCH_SMTP_PASSWORD"),
        ({"notify": {"email": MAIL | {"to": ["a@x, b@x"]}}}, "should be one e-mail address"),
        ({"notify": {"webhook": "https://example.com/hunter2"}}, "CAPBENCH_WEBHOOK_URL"),
        ({"notify": {"email": MAIL | {"password": "hunter2"}}}, "CAPBENCH_SMTP_PASSWORD"),
    ],
)
def test_bad_settings_get_one_message_without_any_secret(
    lab, capbench, monkeypatch, changes, words
):
    monkeypatch.delenv("CAPBENCH_WEBHOOK_URL", raising=False)
    monkeypatch.delenv("CAPBENCH_SMTP_PASSWORD", raising=False)
    outcome = capbench("serve", write_settings(lab, **changes), "--test-notices")
    assert (outcome.code, len(outcome.err.splitlines())) == (2, 1)
    assert words in outcome.err
    assert "hunter2" not in outcome.err
