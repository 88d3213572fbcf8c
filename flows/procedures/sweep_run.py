"""One sweep from a rig file and a part file, outside any batch."""

from pathlib import Path

from bench.core.measurement import Sweep
from bench.core.points import Finding
from bench.core.results import Station
from bench.errors import InputError, MeasurementError
from bench.specs.part import Part, read_part
from bench.specs.plan import Mode
from bench.specs.rig import read_rig
from drivers.rig import Rig, open_rig
from drivers.service import recording_faults, standing_fault
from flows.procedures.peak import check_plan
from flows.procedures.standing import standing_of
from flows.procedures.sweep import sweep_cell


def sweep_slot(
    rig: Path | str, part: Path | str, slot: int, mode: Mode | None, wait: bool
) -> tuple[Sweep, Station, list[Finding]]:
    """The sweep, the rig that made it, and what a reader should know of that rig."""
    rig_file, part_file = read_rig(Path(rig)), read_part(Path(part))
    spec = rig_file.spec
    if not 1 <= slot <= spec.slots:
        raise InputError(f"rig {spec.name} has slots 1-{spec.slots}, and no slot {slot}")
    check_plan(rig_file, part_file)
    with open_rig(rig_file, wait=wait, purpose="capbench sweep") as opened:
        if fault := standing_fault(rig_file):
            raise fault
        with recording_faults(rig_file):
            return _sweep(opened, part_file, slot, mode), opened.station, standing_of(opened)


def _sweep(rig: Rig, part: Part, slot: int, mode: Mode | None) -> Sweep:
    try:
        sweep = sweep_cell(rig, part, slot, mode)
    except MeasurementError as error:
        rig.require_released()
        if error.cause == "peak_current":
            raise InputError.at(part.file.path, f"slot {slot} was {error}") from None
        raise MeasurementError(error.cause, f"slot {slot}: {error}") from None
    rig.require_released()
    return sweep
