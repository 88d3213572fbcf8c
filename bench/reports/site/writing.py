"""Choosing the site's pages, and writing them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from bench.core.audit import folded
from bench.errors import InputError, StoreError
from bench.history.store import Store
from bench.history.views import History, connect
from bench.reports.page import PLOTLY_FILE, SEARCH_PAGE, plotly_js
from bench.reports.rig_page import rig_notices, rig_sections
from bench.reports.site.audit_pages import audit_page, issued_page, issued_page_name
from bench.reports.site.batch_list import list_pages
from bench.reports.site.batch_page import batch_page
from bench.reports.site.certificate import certificate_page
from bench.reports.site.folder import INDEX, publish
from bench.reports.site.frame import AUDIT, Frame, rig_page_name, trend_page_name
from bench.reports.site.lot_reading import LotSummary, load_lots
from bench.reports.site.lots import LotKey
from bench.reports.site.overview import overview_page
from bench.reports.site.search import search_entry, search_page
from bench.reports.site.survey import Survey, take_survey
from bench.reports.trend_page import trend_page
from bench.trends.results import Trend


@dataclass(frozen=True)
class Site:
    """What was written. If any of the store's files is `damaged`, each page says so."""

    index: Path
    batches: int
    batches_without_page: int
    damaged: tuple[str, ...]


def write_site(
    store: Path | str,
    folder: Path | str,
    *,
    latest: int = 500,
    batches: Collection[str] = (),
    now: datetime | None = None,
) -> Site:
    """Write a history's site to `folder`, in place of the one that is there.

    Every batch is listed and trended. The `latest` ones, and those named in `batches`, also get
    a page and a certificate, so that the time and the space do not grow with the years.
    """
    folder, now = Path(folder).expanduser(), now or datetime.now(UTC)
    with connect(store) as history:
        runs = Store(store)
        survey = take_survey(history, runs, now)
        chosen = _choose(survey.lots, latest, batches)
        publish(folder, _files(history, runs, survey, chosen, now))
        without_page = len(survey.lots) - len(chosen)
        return Site(folder / INDEX, len(survey.lots), without_page, _damaged(history, runs))


def _choose(lots: Sequence[LotSummary], latest: int, batches: Collection[str]) -> list[LotSummary]:
    if unknown := sorted(set(batches) - {name for lot in lots for name in lot.spellings}):
        raise InputError(
            f"--batch: no batch {unknown[0]!r} is stored; list them with: "
            'capbench query "SELECT DISTINCT batch FROM results"'
        )
    return [
        lot for place, lot in enumerate(lots) if place < latest or {*lot.spellings} & {*batches}
    ]


def _damaged(history: History, runs: Store) -> tuple[str, ...]:
    return tuple(sorted({*history.damaged, *runs.damaged}))


def _files(
    history: History, runs: Store, survey: Survey, chosen: Sequence[LotSummary], now: datetime
) -> Iterator[tuple[str, str]]:
    issued = defaultdict(list)
    for own in survey.certificates:
        issued[folded(own.part, own.batch, own.rig_kind)].append(own)
    originals = {}
    for own in (own for lot in chosen for own in issued[folded(*lot.key)]):
        with suppress(StoreError):  # The store then names it among its damaged files.
            originals[own] = runs.record(own.kept_as)
    names = {
        *(lot.key.page for lot in chosen),
        *(lot.key.certificate_page for lot in chosen if lot.judged),
        *map(issued_page_name, originals),
        *map(trend_page_name, survey.trends),
        *(rig_page_name(rig.rig, rig.rig_kind) for rig in survey.rigs),
    }

    def pages(frame: Frame) -> Iterator[tuple[str, str]]:
        searched = []
        for lot in load_lots(history, runs, chosen):
            searched.append(search_entry(lot))
            yield lot.key.page, batch_page(lot, frame, survey.open_runs, issued[folded(*lot.key)])
            if lot.key.certificate_page in frame.pages:
                yield lot.key.certificate_page, certificate_page(lot, frame)
        for own, path in originals.items():
            yield (
                issued_page_name(own),
                issued_page(own, path.read_bytes().decode(), frame.complete),
            )
        yield SEARCH_PAGE, search_page(searched, survey, frame)
        yield from _summary_pages(survey, frame, now)

    yield PLOTLY_FILE, plotly_js()
    frame = Frame(names, complete=not _damaged(history, runs))
    yield from pages(frame)
    # Damage that came to light on the way casts doubt on the pages before it too.
    if frame.complete and _damaged(history, runs):
        yield from pages(replace(frame, complete=False))


def _summary_pages(survey: Survey, frame: Frame, now: datetime) -> Iterator[tuple[str, str]]:
    for trend in survey.trends:
        yield trend_page_name(trend), _trend_page(trend, frame)
    for rig in survey.rigs:
        sections = rig_sections(rig, survey.metrics_of(rig))
        page = frame.render(f"Rig {rig.rig}", sections, notices=rig_notices(rig))
        yield rig_page_name(rig.rig, rig.rig_kind), page
    yield from list_pages(survey.lots, frame)
    yield AUDIT, audit_page(survey.actions, survey.certificates, frame, survey.notices)
    yield INDEX, overview_page(survey, frame, now)


def _trend_page(trend: Trend, frame: Frame) -> str:
    rig_kind = trend.setups[0].rig_kind
    return trend_page(
        trend, frame.render, lambda batch: frame.batch(LotKey.of(trend.part, batch, rig_kind))
    )
