"""A batch's test certificate, made to be printed and signed."""

from collections.abc import Sequence

from bench.core.results import CellResult, RunRecord, Verdict
from bench.reports.batch import trace_facts
from bench.reports.cells import limit_facts, verdict_badge
from bench.reports.loads import check_badge, check_names
from bench.reports.notices import KIND_MARKS, run_notices
from bench.reports.page import Block, Facts, Link, Notice, Section, Signatures, Table
from bench.reports.site.frame import Frame
from bench.reports.site.lots import Lot
from bench.reports.wording import counted, listed, moment


def certificate_page(lot: Lot, frame: Frame) -> str:
    """Only a cell whose final result is PASS is covered; every other is listed as not.

    A simulated batch, or one from an incomplete history, gets a stamp and no place to sign.
    """
    stamp = KIND_MARKS.get(lot.key.rig_kind, "" if frame.complete else "INCOMPLETE")
    passed = [cell for cell in lot.final_results if cell.verdict == Verdict.PASS]
    others = [cell for cell in lot.final_results if cell.verdict != Verdict.PASS]
    records = lot.final_records
    counts = [("Cells tested", len(lot.results)), ("Passed", len(passed))]
    headline = Facts([*counts, ("Not covered", len(others))], large=True)
    signatures = [Signatures(["Released by", "Signature", "Date"])]
    return frame.render(
        f"{'Specimen' if stamp else 'Test'} certificate: batch {lot.key.batch}",
        [
            Section(
                "",
                [
                    headline,
                    _statement(len(passed), stamp),
                    Link("The batch's curves and runs", lot.key.page),
                ],
            ),
            Section("Not covered", [_refused(others)] if others else []),
            Section("Cells that passed", _passed(lot, passed)),
            Section("Traceability", [trace_facts(records), *_checks(records)]),
            Section("", signatures if passed and not stamp else []),
        ],
        subtitle=f"Part {lot.key.part}",
        notices=run_notices(records),
        stamp=stamp,
    )


def _statement(passed: int, stamp: str) -> Block:
    if not passed:
        return Notice("No cell is certified", "No cell of this batch stands at PASS.", "bad")
    if stamp:
        return Notice("Not for release", "This is a specimen. It certifies no cell.", "bad")
    return (
        f"This certificate covers only the {counted(passed, 'cell')} under “Cells that passed”. "
        "Each passed its latest test."
    )


def _passed(lot: Lot, cells: Sequence[CellResult]) -> list[Block]:
    """Each cell stands under the limits that judged it, should they have changed between runs."""
    blocks: list[Block] = []
    for limits in dict.fromkeys(cell.limits for cell in cells):
        alike = [cell for cell in cells if cell.limits == limits]
        blocks += [limit_facts(alike), lot.table(alike)]
    return blocks


def _refused(cells: Sequence[CellResult]) -> Table:
    rows = [(cell.serial, verdict_badge(cell.verdict), "; ".join(cell.reasons)) for cell in cells]
    return Table(["Serial", "Verdict", "Why"], rows)


def _checks(records: Sequence[RunRecord]) -> list[Block]:
    rows = [
        (
            name,
            check_badge(check.passed),
            moment(check.checked_at),
            check.station.rig,
            listed(load.load for load in check.loads),
        )
        for record in records
        for name, check in zip(check_names(record.verifications), record.verifications, strict=True)
    ]
    headings = ["Reference check", "Result", "Time", "Rig", "Dummy loads"]
    blocks: list[Block] = [Table(headings, rows)] if rows else []
    if unchecked := sum(len(record.cells) for record in records if not record.verifications):
        blocks.append(f"No reference check is on record for {counted(unchecked, 'result')}.")
    return blocks
