"""The page that finds a serial. It holds its own list, as a page on disk can fetch nothing."""

from collections.abc import Mapping, Sequence

from bench.core.results import CellResult
from bench.reports.cells import verdict_badge
from bench.reports.notices import KIND_MARKS
from bench.reports.page import CellSearch, Section
from bench.reports.site.frame import Frame
from bench.reports.site.lots import Lot
from bench.reports.site.survey import Survey
from bench.reports.wording import counted, day, visible


def search_entry(lot: Lot) -> dict[str, object]:
    """One batch's serials, gathered by all that is said of them, which most of them share."""
    serials: dict[tuple[str, ...], list[str]] = {}
    for cell in (*lot.final_results, *lot.voided):
        badge = verdict_badge(cell.status)
        said = badge.text, badge.tone, day(cell.measured_at), visible(_why(cell))
        serials.setdefault(said, []).append(visible(cell.serial))
    return {
        "batch": visible(lot.key.batch),
        "part": visible(lot.key.part),
        "page": lot.key.page,
        "mark": KIND_MARKS.get(lot.key.rig_kind),
        "groups": [[*said, own] for said, own in serials.items()],
    }


def _why(cell: CellResult) -> str:
    audit = (cell.audit.why, cell.audit.doubt) if cell.audit else ()
    return "; ".join(dict.fromkeys(filter(None, (*cell.reasons, *audit))))


def search_page(entries: Sequence[Mapping[str, object]], survey: Survey, frame: Frame) -> str:
    hint = "For every result of a cell, run: capbench cell SERIAL"
    if older := len(survey.lots) - len(entries):
        left_out = counted(older, "older batch", "older batches")
        hint = f"This search leaves out {left_out}. To search them, run: capbench cell SERIAL"
    sections = [Section("", [CellSearch(entries), hint])]
    return frame.render("Find a serial", sections, notices=survey.notices)
