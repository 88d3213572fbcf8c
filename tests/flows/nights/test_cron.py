import subprocess
import sys
from datetime import UTC, datetime
from itertools import islice
from zoneinfo import ZoneInfo

import pytest

from flows.nights.cron import due_times
from flows.nights.missed import note_night, report_missed
from flows.panel.tonight import next_night
from tests.nights import settings_of, write_settings

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(
    ("line", "after", "times"),
    [
        ("0 22 * * 5L", "01-01", "01-30 22:00+01, 02-27 22:00+01, 03-27 22:00+01"),
        # Friday the 2nd is a working day, and Saturday the 3rd is odd. Sunday the 4th is neither.
        ("0 22 */2 * mon-fri", "01-02", "01-02 22:00+01, 01-03 22:00+01, 01-05 22:00+01"),
        ("0 22-22 * * *", "01-01", "01-01 22:00+01, 01-02 22:00+01, 01-03 22:00+01"),
        ("0 22 1,31 * *", "01-02", "01-31 22:00+01, 02-01 22:00+01, 03-01 22:00+01"),
        ("30 2 * * *", "03-28", "03-28 02:30+01, 03-29 03:30+02, 03-30 02:30+02"),
        ("30 * * * *", "10-25", "10-25 02:30+02, 10-25 03:30+01, 10-25 04:30+01"),
    ],
)
def test_a_line_is_due_by_the_calendar_of_2026(line, after, times):
    due = due_times(line, BERLIN, datetime.fromisoformat(f"2026-{after}T00:00Z"))
    assert ", ".join(f"{time:%m-%d %H:%M%z}"[:-2] for time in islice(due, 3)) == times


def test_the_panel_and_the_watch_for_missed_nights_read_a_line_alike(lab, hook, monkeypatch):
    saturday = datetime(2026, 1, 3, 12, tzinfo=UTC)

    class Then(datetime):
        now = staticmethod(lambda zone: saturday.astimezone(zone))

    monkeypatch.setattr("flows.panel.tonight.datetime", Then)
    settings = settings_of(lab, notify={"webhook": True}, schedule={"qa": "0 22 */2 * mon-fri"})
    assert next_night(settings) == datetime(2026, 1, 3, 22, tzinfo=BERLIN)
    note_night(settings, saturday)
    report_missed(settings, saturday, saturday.replace(day=4))
    assert hook.received[0]["subject"] == "The QA of Sat 03 Jan 22:00 did not run"


@pytest.mark.slow
def test_reading_the_schedule_does_not_import_prefect(lab):
    script = (
        "import sys; from flows.nights.preflight import ready_settings as read;"
        "from flows.panel.tonight import next_night;"
        "next_night(read(sys.argv[1])); sys.exit('prefect' in sys.modules)"
    )
    settings = write_settings(lab, schedule={"qa": "0 22 * * 5L"})
    assert subprocess.run([sys.executable, "-c", script, settings], check=False).returncode == 0
