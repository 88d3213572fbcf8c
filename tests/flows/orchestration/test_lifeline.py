import os
import signal
from types import SimpleNamespace

import pytest

from flows.orchestration import lifeline


def test_on_windows_a_run_is_unwound_and_not_terminated(tmp_path, monkeypatch):
    """There `os.kill` ends a process at once, with its switches as they are."""
    steps = []
    windows = SimpleNamespace(
        getpid=os.getpid,
        kill=lambda *_: pytest.fail("terminated"),
        _exit=lambda _: steps.append("exit"),
    )
    monkeypatch.setattr(lifeline, "os", windows)
    monkeypatch.setattr(lifeline, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(lifeline, "_GRACE_S", 0)
    before = signal.signal(signal.SIGTERM, lambda *_: steps.append("unwind"))
    try:
        lifeline._follow(str(tmp_path / "lifeline"))
    finally:
        signal.signal(signal.SIGTERM, before)
    assert steps == ["unwind", "exit"]
