"""A board that was flashed once, with the first release's firmware, still measures."""

import pytest

from drivers.access import open_rig
from tests.firmware_image import use_first_release

VERSION = "0.1.0+gbe5e4b0089"


@pytest.fixture
def old(lab, monkeypatch):
    use_first_release(monkeypatch)
    return lab.rig_with(port="emu://")


def test_it_lacks_the_later_commands_and_the_driver_does_without(old):
    with open_rig(old.rig) as rig:
        assert rig.identity.firmware == VERSION
        assert (rig.board.tied_zero(0.1), rig.board.chip_make()) == (None, None)


@pytest.mark.slow
def test_it_passes_its_check(old, capbench):
    outcome = capbench("verify", "--rig", old.rig)
    assert outcome.code == 0, outcome.out + outcome.err


@pytest.mark.slow
def test_the_doctor_says_what_it_cannot_tell(old, capbench):
    outcome = capbench("rig", "doctor", "--rig", old.rig)
    assert outcome.code == 0, outcome.out
    assert "this firmware cannot tell a look-alike chip" in outcome.out


@pytest.mark.slow
def test_it_gives_the_example_batch_its_verdicts(old):
    cells = old.qa().record.cells
    assert [cell.verdict for cell in cells] == ["PASS", "PASS", "FAIL", "FAIL"]
    assert {cell.station.firmware for cell in cells} == {VERSION}
