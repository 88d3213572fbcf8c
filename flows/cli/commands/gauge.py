"""`capbench gauge`: how much of the variation is the measurement's own."""

from dataclasses import asdict, astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bench.errors import InputError, StoreError
from bench.trends.request import Appraiser, Selection, check_specification
from flows.cli.options import DEFAULT_STORE, Json, StoreDir
from flows.cli.output import print_json, print_notes, print_table

if TYPE_CHECKING:
    from bench.trends.gauge import GaugeReport


def _names(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=f"{text} Repeatable.")


File = Annotated[Path | None, typer.Argument(help="A table of serial, appraiser and value.")]
Part = Annotated[str | None, typer.Option(metavar="NAME", help="Study this part's results.")]
By = Annotated[Appraiser | None, typer.Option(help="What is compared. Default: rig.")]
Figure = Annotated[str | None, typer.Option(metavar="NAME", help="Default: the slope.")]
Batches = Annotated[list[str] | None, _names("NAME", "Only this batch.")]
Rigs = Annotated[list[str] | None, _names("NAME", "Only this rig.")]
Slots = Annotated[list[int] | None, _names("N", "Only this slot.")]
Setups = Annotated[list[str] | None, _names("ID", "This setup, or latest.")]
Lsl = Annotated[float | None, typer.Option(metavar="X", help="The lower specification limit.")]
Usl = Annotated[float | None, typer.Option(metavar="Y", help="The upper specification limit.")]


def command(
    file: File = None,
    store: StoreDir = DEFAULT_STORE,
    part: Part = None,
    by: By = None,
    figure: Figure = None,
    batch: Batches = None,
    rig: Rigs = None,
    slot: Slots = None,
    setup: Setups = None,
    lsl: Lsl = None,
    usl: Usl = None,
    as_json: Json = False,
) -> None:
    """Gauge R&R across rigs or slots, by crossed analysis of variance.

    Measure the same cells two or more times on each rig, or in each slot. Exits 1 if the gauge
    takes more than 30 % of the tolerance.

    Examples:

        capbench gauge --part cell-5f --batch GRR-1

        capbench gauge --part cell-5f --batch GRR-2 --by slot --figure r1_ohm

        capbench gauge readings.csv --lsl 100 --usl 145
    """
    from bench.history.views import connect
    from bench.trends.gauge import file_gauge, stored_gauge

    check_specification(lsl, usl)
    if (lsl is None) != (usl is None):
        raise InputError("a tolerance needs both --lsl and --usl")
    tolerance = None if lsl is None or usl is None else usl - lsl
    if file and not (part or batch or rig or slot or setup):
        report = file_gauge(file, figure, by, tolerance)
    elif part and not file:
        rigs, slots, batches = tuple(rig or ()), tuple(slot or ()), tuple(batch or ())
        selection = Selection(part, figure, rigs, slots, batches=batches, setups=tuple(setup or ()))
        with connect(store) as history:
            report = stored_gauge(history, selection, by or Appraiser.RIG, tolerance)
    else:
        raise InputError("give either a file of readings, or --part and the options that filter it")
    if as_json:
        fields = asdict(report)
        print_json(fields.pop("study") | fields)
    else:
        _print(report)
    print_notes(report.notes)
    failed = report.study.verdict == "unacceptable"
    raise typer.Exit(int(failed) if report.complete else StoreError.exit_code)


def _print(report: "GaugeReport") -> None:
    from bench.reports.wording import counted

    study = report.study
    appraisers = counted(study.appraisers, "appraiser")
    size = f"{study.cells} cells, {appraisers}, {study.trials} trials"
    print(f"Gauge R&R of {report.figure}: {size}{', SIMULATED' if report.simulated else ''}\n")
    print_table(["Source", "DF", "SS", "MS", "F", "p"], map(astuple, study.anova))
    if study.interaction_pooled:
        print("The interaction is pooled with repeatability.")
    print()
    print_table(
        ["Component", "Variance", "Sigma", "% of variance", "% of study", "% of tolerance"],
        [
            [*row[:3], *(None if share is None else round(share, 2) for share in row[3:])]
            for row in map(astuple, study.components)
        ],
    )
    print()
    print_table(["Appraiser", "Bias"], report.bias.items())
    share = f"{study.percent_study_variation:.1f} % of the study's variation"
    if study.percent_tolerance is not None:
        share = f"{study.percent_tolerance:.1f} % of the tolerance of {report.tolerance:g}"
    print(f"\nDistinct categories: {study.distinct_categories or 'unlimited'}")
    print(f"The gauge takes {share}: {study.verdict}")
    if study.too_few_categories and study.verdict != "unacceptable":
        print("WARNING: it has too few distinct categories to tell these cells apart.")
