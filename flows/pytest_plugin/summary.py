"""What a failure says, and the list of causes that ends a run."""

from collections.abc import Iterable

import pytest

from bench.core.points import Finding
from bench.errors import CapbenchError, Interruption
from flows.pytest_plugin.assertions import FindingsError
from flows.pytest_plugin.holding import interrupted


def findings_of(error: BaseException) -> tuple[Finding, ...]:
    """Empty for an error of the test itself, which keeps its traceback."""
    if isinstance(error, FindingsError):
        return error.findings
    if isinstance(error, Interruption):
        return (interrupted(str(error)),)
    if isinstance(error, CapbenchError):
        return (Finding(getattr(error, "cause", "error"), str(error)),)
    return ()


def plain_failure(item: pytest.Item, failure: pytest.ExceptionInfo[BaseException]) -> str:
    """The rig is at fault and not the code, so the test's line stands in for the traceback."""
    own = [entry for entry in failure.traceback if entry.path == item.path]
    return str(failure.value) + "".join(f"\n\n{item.location[0]}:{e.lineno + 1}" for e in own[:1])


def distinct(findings: Iterable[Finding]) -> list[Finding]:
    """One fault fails many tests. The first to meet it says it best.

    A fault of the firmware comes first, since it can pass for any other.
    """
    kept: list[Finding] = []
    for new in findings:
        same = [old for old in kept if old.cause == new.cause]
        if not any(new.slot in (None, old.slot) or new.message == old.message for old in same):
            kept.append(new)
    return sorted(kept, key=lambda finding: finding.cause != "firmware")
