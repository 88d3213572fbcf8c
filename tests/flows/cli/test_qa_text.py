import io
import os
import select

import pytest

from bench.errors import InputError
from flows.cli import qa_text


@pytest.mark.parametrize("typed", ["no\n", "0005\n0006\n"])
def test_a_scanned_serial_or_a_no_does_not_confirm_a_tray(monkeypatch, typed):
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    with pytest.raises(InputError, match="nobody confirmed tray 2"):
        qa_text.ask_for_tray(2, 3, ())


def test_an_enter_pressed_before_the_question_does_not_confirm_a_tray(monkeypatch):
    keyboard, terminal = pytest.importorskip("pty").openpty()

    def end_input_once_asked(message):
        if "Press Enter" in message:
            os.write(keyboard, b"\x04")

    with os.fdopen(terminal) as stdin, os.fdopen(keyboard):
        os.write(keyboard, b"\n")
        assert select.select([terminal], [], [], 10)[0]
        monkeypatch.setattr("sys.stdin", stdin)
        monkeypatch.setattr(qa_text, "remark", end_input_once_asked)
        with pytest.raises(InputError, match="nobody confirmed tray 2"):
            qa_text.ask_for_tray(2, 3, ())


@pytest.mark.slow
def test_a_limit_typed_in_milliohms_is_pointed_out(lab, capbench):
    lab.with_batch(6).part_with(limits={"r1_ohm": {"max": 45}})
    assert "allows 45 Ω, over 100 times what was measured" in capbench(*lab.qa_arguments).err


def test_a_limit_typed_in_microvolts_a_second_is_refused(lab, capbench):
    lab.part_with(
        limits={"self_discharge_v_per_s": {"max": 50}}, self_discharge={"hold_s": 1, "open_s": 60}
    )
    outcome = capbench(*lab.qa_arguments)
    assert (outcome.code, "give the limit in V/s" in outcome.err) == (2, True)
