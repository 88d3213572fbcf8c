"""What a reader of a rig's figures should know about the rig itself."""

from bench.core.points import Finding
from bench.quality.calibration import calibrations_of
from drivers.protocols import Rig

_KINDS = {"sim": "simulated", "emu": "emulated"}


def notes_on(rig: Rig) -> list[Finding]:
    notes, name = [], rig.spec.name
    if kind := _KINDS.get(rig.station.rig_kind):
        notes.append(Finding(kind, f"rig {name} is {kind}; no real cell is measured"))
    if rig.calibration is None:
        never = "never calibrated" + (" with this board" if calibrations_of(rig.file) else "")
        notes.append(
            Finding("not_calibrated", f"rig {name} was {never}, so it uses nominal values")
        )
    elif rig.calibration.expired:
        message = (
            f"the calibration of rig {name} expired on {rig.calibration.expires_at:%Y-%m-%d}; "
            "run `capbench calibrate`"
        )
        notes.append(Finding("calibration_expired", message))
    return notes
