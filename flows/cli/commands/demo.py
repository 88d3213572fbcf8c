from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from flows.cli.options import Direct, Json
from flows.cli.output import print_json, remark


def command(
    store: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the history and the reports go.")
    ] = Path("capbench-demo"),
    direct: Direct = False,
    as_json: Json = False,
) -> None:
    """Run a night's QA on a simulated rig, and look for drift in months of synthetic history.

    Example: capbench demo --store capbench-demo
    """
    from bench.history.views import connect
    from bench.reports.site import write_site
    from bench.trends.request import Selection
    from bench.trends.trend import part_trend
    from fixtures import copy_starter, synthetic_history
    from flows.cli.qa_text import outcome_json, print_outcome, terminal
    from flows.procedures.qa.job import prepare
    from flows.start import start_qa

    remark("Four synthetic 5 F cells on a simulated rig: two sound, two faulty.")
    with TemporaryDirectory(prefix="capbench-") as name:
        lab = Path(name)
        copy_starter(lab)
        job = prepare(lab / "batch.csv", lab / "rig.toml", lab / "part.toml", store)
        outcome = start_qa(job, terminal(), direct=direct, wait=False)
    if not as_json:
        print_outcome(outcome, as_json=False)
    remark("\nAdding some months of synthetic history from two rigs, and writing the site")
    synthetic_history.write_history(job.store, datetime.now(UTC))
    with connect(store) as history:
        changes = part_trend(history, Selection(synthetic_history.PART)).changes
    site = write_site(store, store / "site").index.resolve()
    if as_json:
        print_json(outcome_json(outcome) | {"changes": changes, "site": site})
        return
    print(f"\nWhat changed in the synthetic history of {synthetic_history.PART}:")
    for change in changes:
        print(f"  - {change.summary}")
    print(f"Site: {site}\n\nNext: `capbench init lab` writes these files for you to edit.")
