"""A part file for a cell on a rig, and new limits for it from its history."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bench.history.store import Store
from bench.history.views import connect
from bench.instruments.readings import Hints
from bench.specs.part import Part, part_from, read_part
from bench.specs.toml_file import TomlFile
from bench.trends.proposed_limits import Proposal, limits_from
from drivers.access import AnyRig, RigAccess
from flows.procedures.cell.plan_check import check_plan
from flows.procedures.planning.choosing import Choice, choose
from flows.procedures.planning.part_text import limits_table, part_text, with_limits, write_part
from flows.procedures.planning.request import Request
from flows.procedures.verify import check_references


@dataclass(frozen=True)
class Planned(Choice):
    """`text` is the part file. `kept_as` is where the file that it replaced went, if it did."""

    name: str
    text: str
    kept_as: Path | None


def plan_part(rig: AnyRig, request: Request, hints: Hints, out: Path | str | None) -> Planned:
    """The text has passed all that `qa` asks before it switches. The rig is not opened."""
    access, cell = RigAccess.of(rig), request.cell(hints)
    check_references(access.file)
    choice, name = choose(access, cell, request), request.name or cell.name
    text = part_text(name, cell.source, access.file.spec.name, request, choice)
    check_plan(access.file.spec, access.design, part_from(TomlFile.of(Path("the plan"), text)))
    kept_as = write_part(Path(out), text, [access.file.path, *request.files]) if out else None
    return Planned(**vars(choice), name=name, text=text, kept_as=kept_as)


def propose_limits(
    part: Part | Path | str,
    store: Store | Path | str = "history",
    *,
    batches: Sequence[str] = (),
    out: Path | str | None = None,
) -> Proposal:
    """Limits from these good batches, or from all. The part is written to `out` with them."""
    part = read_part(part)
    with connect(Store(store).place) as history:
        proposal = limits_from(
            history, part, (batches,) if isinstance(batches, str) else tuple(batches)
        )
        history.require_complete()
    if not out:
        return proposal
    text = with_limits(part, limits_table(proposal.limits, proposal.basis))
    return replace(proposal, kept_as=write_part(Path(out), text))
