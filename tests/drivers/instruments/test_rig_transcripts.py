"""`rig doctor --transcript`, and its replay with no instrument."""

from contextlib import closing
from itertools import takewhile

import pytest

from bench.specs.rig import read_rig
from drivers.access import RigAccess
from drivers.instruments.devices.transcript import TranscriptDiffers, replaying
from drivers.instruments.rig import InstrumentRig
from flows.procedures.doctor import bring_up
from tests.instrument_lab import instrument_lab


def replayed(folder):
    """What each of the driver's steps says."""
    with (
        replaying(folder / "doctor.jsonl") as lines,
        closing(InstrumentRig(read_rig(folder / "rig.toml"), lines)) as rig,
    ):
        rig.begin()
        return {name: diagnose() for name, diagnose in rig.diagnoses().items()}


@pytest.mark.slow
def test_a_transcript_replays_what_the_doctor_said(tmp_path):
    lab = instrument_lab(tmp_path, "DHO804", "SPD1305X")
    with closing(bring_up(RigAccess.of(lab.rig), transcript=tmp_path / "doctor.jsonl")) as steps:
        said = {step.name: step for step in takewhile(lambda s: s.name != "temperature", steps)}
    assert {step.result for step in said.values()} == {"ok"}
    assert (tmp_path / "doctor.jsonl").stat().st_size < 3e6

    lab.rig_with(sim={"faults": {"dead_charger": True}})  # Which only a live run would meet.
    again = replayed(tmp_path)
    assert again == {name: ("ok", said[name].message) for name in again}
    assert "opened by itself" in again["pulse"][1]

    lab.rig_with(charger_a=0.9)
    with pytest.raises(TranscriptDiffers):
        replayed(tmp_path)
