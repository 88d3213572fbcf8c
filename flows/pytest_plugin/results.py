"""A HIL run in the history."""

import os
import subprocess
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from bench.core.results import Metric, Station, Verification
from bench.core.runs import new_run
from bench.history.store import Store
from bench.specs.rig import RigFile


class RunHistory:
    """Stores a run as it goes, so that one which is killed keeps what it has measured."""

    def __init__(self, store: Store, rig: RigFile, station: Station, project: Path) -> None:
        self.run = new_run(
            "hil", rig=rig.spec.name, git_commit=git_commit(project), inputs={"rig": rig.text}
        )
        self._store, self._station = store, station
        store.add_run(self.run)

    def add_figures(self, test: str, figures: Iterable[tuple[str, float]], passed: bool) -> None:
        now = datetime.now(UTC)
        self._store.add_metrics(
            Metric(self.run.run_id, now, self._station, test, name, value, passed)
            for name, value in figures
        )

    def add_check(self, check: Verification) -> None:
        self._store.add_verification(check)

    def close(self) -> None:
        self._store.close_run(self.run.run_id)


def git_commit(project: Path) -> str | None:
    """The commit of the tests. A runner without git checks out an archive, and names the commit."""
    try:
        command = ["git", "rev-parse", "--verify", "HEAD"]
        done = subprocess.run(command, cwd=project, capture_output=True, check=True, timeout=30)
    except (OSError, subprocess.SubprocessError):
        return os.environ.get("GITHUB_SHA")
    return done.stdout.decode().strip()
