import signal
from contextlib import suppress

import pytest

from bench.errors import StoreError
from flows.events import CheckStarted, Progress
from flows.orchestration import tracking


def fails_first(_):
    raise ConnectionError


def fails_after(function):
    try:
        yield from function()
    finally:
        raise ConnectionError


def repeats(function):
    try:
        yield from function()
    finally:
        yield from function()


@pytest.mark.parametrize("engine", [fails_first, fails_after, repeats])
@pytest.mark.parametrize("end", [None, StoreError("full"), KeyboardInterrupt()], ids=repr)
def test_a_step_is_done_once_and_ends_its_own_way_whatever_prefect_does(monkeypatch, engine, end):
    monkeypatch.setattr(tracking, "task", lambda **_: lambda function: lambda: engine(function))
    calls, got = [], None
    try:
        with Progress((tracking.AsTasks(),)).step(CheckStarted("bench-1", "opening")):
            calls.append(1)
            if end:
                raise end
    except (StoreError, KeyboardInterrupt) as error:
        got = error
    assert (got, len(calls)) == (end, 1)


def test_a_signal_that_arrives_inside_prefect_still_ends_the_run(monkeypatch):
    def swallows():
        with suppress(BaseException):
            signal.raise_signal(signal.SIGINT)
        yield

    monkeypatch.setattr(tracking, "task", lambda **_: lambda _: swallows)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            tracking.AsTasks()(CheckStarted("bench-1", "opening"))
    finally:
        signal.signal(signal.SIGINT, before)
