"""`capbench trend`: control charts, capability and changes, from the history."""

from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.errors import InputError
from bench.trends.request import Charting, Retest, Selection, Sigma
from flows.cli.options import DEFAULT_STORE, Json, StoreDir

_CELLS, _SHOWN, _LIMITS, _OUTPUT = "Which cells", "Which batches are shown", "Limits", "Output"
_WITH_HIL = ("store", "hil", "figure", "rig", "baseline", "baseline_from", "as_json", "csv", "html")


def _option(panel: str, metavar: str | None, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel, show_default=False)


def _flag(panel: str, name: str, text: str) -> Any:
    return typer.Option(name, help=text, rich_help_panel=panel)


Part = Annotated[str | None, typer.Option(metavar="NAME", help="The part's name.")]
Figure = Annotated[
    str | None, typer.Option(metavar="NAME", help="A stored figure or metric. Default: the slope.")
]
Hil = Annotated[bool, typer.Option("--hil", help="Chart the HIL tests' metrics by git commit.")]
Rigs = Annotated[list[str] | None, _option(_CELLS, "NAME", "Only this rig. Repeatable.")]
Slots = Annotated[list[int] | None, _option(_CELLS, "N", "Only this slot. Repeatable.")]
Where = Annotated[list[str] | None, _option(_CELLS, "COLUMN=TEXT", "A batch-file column's value.")]
Setups = Annotated[list[str] | None, _option(_CELLS, "ID", "This setup, or latest. Repeatable.")]
Pool = Annotated[bool, _flag(_CELLS, "--pool", "Take unlike setups together.")]
Retests = Annotated[Retest, _option(_CELLS, None, "A retested cell's result. Default: first.")]
Batches = Annotated[list[str] | None, _option(_SHOWN, "NAME", "This batch; * is any text.")]
Since = Annotated[str | None, _option(_SHOWN, "DATE", "From this day or time, in UTC.")]
Until = Annotated[str | None, _option(_SHOWN, "DATE", "Up to and with this day.")]
Count = Annotated[int | None, _option(_LIMITS, "N", "Batches in the baseline. Default: 25.")]
Start = Annotated[str | None, _option(_LIMITS, "DATE", "Begin the baseline on this day.")]
Freeze = Annotated[bool, _flag(_LIMITS, "--freeze", "Keep this baseline for later trends.")]
Sigmas = Annotated[Sigma | None, _option(_LIMITS, None, "What limits allow for. Default: within.")]
Rules = Annotated[
    list[str] | None,
    _option(_LIMITS, "NAMES", "quiet (default), western-electric, nelson, ewma, cusum, ..."),
]
Lsl = Annotated[float | None, _option(_LIMITS, "X", "The lower specification limit.")]
Usl = Annotated[float | None, _option(_LIMITS, "Y", "The upper specification limit.")]
Csv = Annotated[Path | None, _option(_OUTPUT, "FILE", "Write the rows (.csv or .xlsx); - prints.")]
Html = Annotated[Path | None, _option(_OUTPUT, "FILE", "Write the charts as one page.")]


def command(
    context: typer.Context,
    store: StoreDir = DEFAULT_STORE,
    part: Part = None,
    figure: Figure = None,
    hil: Hil = False,
    rig: Rigs = None,
    slot: Slots = None,
    where: Where = None,
    setup: Setups = None,
    pool: Pool = False,
    retest: Retests = Retest.FIRST,
    batch: Batches = None,
    since: Since = None,
    until: Until = None,
    baseline: Count = None,
    baseline_from: Start = None,
    freeze: Freeze = False,
    sigma: Sigmas = None,
    rules: Rules = None,
    lsl: Lsl = None,
    usl: Usl = None,
    csv: Csv = None,
    html: Html = None,
    as_json: Json = False,
) -> None:
    """Chart a part's batches, and say what changed, when, and whether the cells or a rig did it.

    Exits 1 if a batch shown signals, and 3 if damaged files make the answer incomplete.

    Examples:

        capbench trend --part cell-5f

        capbench trend --part cell-5f --figure r1_ohm --where oven=2 --html r1.html

        capbench trend --part cell-5f --baseline 30 --sigma between --freeze

        capbench trend --hil --rig bench-1
    """
    from flows.cli.commands.trend.outputs import Outputs

    outputs = Outputs(as_json, csv, html)
    names = tuple(name.strip() for names in rules or () for name in names.split(","))
    charting = Charting(baseline, _time("--baseline-from", baseline_from), sigma, names, lsl, usl)
    if hil:
        from flows.cli.commands.trend.hil import show_metrics

        _refuse_options_of_parts(context)
        raise typer.Exit(show_metrics(store, rig or [], figure, charting, outputs))
    from flows.cli.commands.trend.part import show_part

    selection = Selection(
        part=part or "",
        figure=figure,
        rigs=tuple(rig or ()),
        slots=tuple(slot or ()),
        where=_columns(where or []),
        batches=tuple(batch or ()),
        since=_time("--since", since),
        until=_time("--until", until, end=True),
        setups=tuple(setup or ()),
        pool=pool,
        retest=retest,
    )
    raise typer.Exit(show_part(store, selection, charting, freeze, outputs))


def _refuse_options_of_parts(context: typer.Context) -> None:
    for name in context.params:
        source = context.get_parameter_source(name)
        if name not in _WITH_HIL and source and source.name == "COMMANDLINE":
            raise InputError(f"--{name} does not apply to --hil; leave it out")


def _time(option: str, text: str | None, end: bool = False) -> datetime | None:
    """A moment, in UTC unless it names a zone. As an `end`, a day lasts until its midnight."""
    if text is None:
        return None
    try:
        moment = datetime.fromisoformat(text)
        moment = (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).astimezone(UTC)
        whole_day = end and len(text) <= len(date.max.isoformat())
        return moment + timedelta(days=1) if whole_day and moment.date() < date.max else moment
    except (ValueError, OverflowError):
        raise InputError(f"{option} {text}: write it as 2026-03-31 or 2026-03-31T14:05") from None


def _columns(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        name, equals, value = (text.strip() for text in pair.partition("="))
        if not equals or not name:
            raise InputError(f"--where {pair}: write it as COLUMN=TEXT, such as oven=2")
        if columns.setdefault(name, value) != value:
            raise InputError(f"--where names {name} twice; give one value for each column")
    return columns
