"""What a cron line means: to the settings' check, to missed nights, to the panel and to Prefect.

Prefect's cron library reads some lines in its own way. It takes `22-22` for every hour, refuses
`5L`, and passes over 1 March in `1,31`. So a line is read once, here, and Prefect is given the
outcome in a form that leaves no room for that: plain lists of numbers, or recurrence rules
(RFC 5545) where the days depend on the month. Prefect itself takes seconds to import, so this
module does without it.
"""

from collections.abc import Collection, Iterator
from datetime import UTC, datetime, timedelta
from itertools import groupby
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError

_WEEKDAYS = ("SU", "MO", "TU", "WE", "TH", "FR", "SA", "SU")
_LAST_WORKING_DAY = ("BYMONTHDAY=-1;BYDAY=MO,TU,WE,TH,FR", "BYMONTHDAY=-2,-3;BYDAY=FR")
_START = "DTSTART:20250101T000000"
_LONGEST_CLOCK_CHANGE = timedelta(hours=3)


def check_line(line: str) -> str:
    try:
        if line and (len(line.split()) != 5 or not next(_read(line, datetime.now(UTC)), None)):
            raise CronSimError
    except CronSimError:
        example = 'minute, hour, day, month and weekday, such as "0 22 * * mon-fri"'
        raise ValueError(f'should be a cron line of {example}, or "" for never') from None
    return line


def due_times(line: str, zone: ZoneInfo, after: datetime) -> Iterator[datetime]:
    """When the line is due, in order and in that zone.

    Clock changes are met as Prefect meets them. A time that comes twice is due only the first
    time. One that is skipped, such as 02:30, is due at 03:30, or by a recurrence rule at 01:30.
    """
    last, folds = after.astimezone(UTC), (0,) if "cron" in for_prefect(line) else (0, 1)

    def instant(on_the_clock: datetime) -> datetime:
        return min(on_the_clock.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in folds)

    start = last.astimezone(zone).replace(tzinfo=None) - _LONGEST_CLOCK_CHANGE
    for _, of_a_day in groupby(_read(line, start), datetime.date):
        for due in sorted(map(instant, of_a_day)):
            if due > last:
                last = due
                yield due.astimezone(zone)


def for_prefect(line: str) -> dict[str, str]:
    """The `cron` or the `rrule` of a Prefect schedule that is due at `due_times`."""
    read = _read(line, datetime.now(UTC))
    weekly = _weekly(read)
    counted = sorted(one for one in read.weekdays if isinstance(one, tuple))
    if read.day_and and _has_every_day(read) and not counted:
        fields = ((read.minutes, 60), (read.hours, 24), (read.days, 31), (read.months, 12))
        lists = ("*" if len(own) >= of else _listed(own) for own, of in (*fields, (weekly, 7)))
        return {"cron": " ".join(lists)}
    numbered = {-1 if day == CronSim.LAST else day for day in read.days} - {CronSim.LAST_WEEKDAY}
    by_day = [f"BYMONTHDAY={_listed(numbered)}"] if numbered else []
    by_day += _LAST_WORKING_DAY if CronSim.LAST_WEEKDAY in read.days else ()
    by_weekday = [f"BYDAY={_WEEKDAYS[day]}" for day in sorted(weekly)]
    by_weekday += [f"BYDAY={-1 if n == CronSim.LAST else n}{_WEEKDAYS[day]}" for day, n in counted]
    rules = by_day + by_weekday
    if read.day_and:
        rules = by_weekday if _has_every_day(read) else by_day
    times = f"BYMONTH={_listed(read.months)};BYHOUR={_listed(read.hours)}"
    times += f";BYMINUTE={_listed(read.minutes)}"
    return {"rrule": "\n".join([_START, *(f"RRULE:FREQ=MONTHLY;{r};{times}" for r in rules)])}


def _read(line: str, after: datetime) -> CronSim:
    """If a line limits both the day and the weekday, either is enough, even if one is `*/2`."""
    read = CronSim(line, after)
    read.day_and = read.day_and and (_has_every_day(read) or len(_weekly(read)) == 7)
    return read


def _has_every_day(read: CronSim) -> bool:
    return read.days >= {*range(1, 32)}


def _weekly(read: CronSim) -> set[int]:
    """The weekdays that are due in every week. Sunday is 0."""
    return {day % 7 for day in read.weekdays if isinstance(day, int)}


def _listed(numbers: Collection[int]) -> str:
    return ",".join(map(str, sorted(numbers)))
