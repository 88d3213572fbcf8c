import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from flows.cli.main import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def missing(reason):
    """Skip on a user's machine; fail in CI, which must install all that the tests use."""
    if os.environ.get("CAPBENCH_REQUIRE_TOOLS"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def tool():
    """`tool("ngspice")` is the path of an outside program."""
    return lambda name: shutil.which(name) or missing(f"{name} is not installed")


@pytest.fixture(scope="session")
def samples():
    """The folder of other people's files, which `data/public_samples.tsv` lists."""
    folder = os.environ.get("CAPBENCH_SAMPLES")
    if not folder:
        pytest.skip("set CAPBENCH_SAMPLES to a folder with tests/data/public_samples.tsv's files")
    return Path(folder)


@pytest.fixture(scope="session")
def data():
    """The folder with `circuits`, `traces` and `examples`."""
    return Path(__file__).parent / "data"


@pytest.fixture(scope="session", autouse=True)
def _private_state(tmp_path_factory):
    """Keep locks, rig state and Prefect's files away from the developer's own."""
    with pytest.MonkeyPatch.context() as patch:
        for name in ("CAPBENCH_RIG", "CAPBENCH_STORE", "PREFECT_API_URL"):
            patch.delenv(name, raising=False)
        patch.setenv("CAPBENCH_STATE", str(tmp_path_factory.mktemp("state")))
        patch.setenv("PREFECT_HOME", str(tmp_path_factory.mktemp("prefect")))
        yield


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def capbench(capsys):
    """Run the command in this process: `capbench("twin", path, "--json").json`."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def lab(tmp_path):
    """The example rig, part and batch, in a folder where the test may change them."""
    from tests.lab import Lab

    return Lab.made_in(tmp_path / "lab")


@pytest.fixture
def clock():
    """`clock(timedelta(hours=-2))` puts this PC's clock two hours behind, until it is set again."""
    from tests.lab import wrong_clock

    with wrong_clock() as set_off_by:
        yield set_off_by
