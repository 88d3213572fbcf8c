"""Which runs touch a rig, and that the others are left alone."""

from importlib import import_module
from pathlib import Path

import pytest

from tests.drivers.stm32.sim.served import write_rig
from tests.flows.pytest_plugin.project import ROOT, pytest_in, write

TESTS = """
    import sys, pytest

    def test_software():
        assert not {"numpy", "serial", "flows", "drivers", "bench"} & set(sys.modules)

    def test_unmarked(rig): ...

    @pytest.mark.hil
    def test_marked(): ...
"""


@pytest.mark.parametrize(
    ("module", "source"),
    [("pytest_capbench",) * 2, ("capbench",) * 2, ("capbench_command", "command")],
)
def test_the_installed_copies_are_those_in_this_checkout(module, source):
    installed = Path(import_module(module).__file__).read_text()
    assert installed == (ROOT / f"flows/installed/{source}.py").read_text(), "run `make setup`"


def test_plain_pytest_touches_no_rig_and_imports_nothing_of_ours(tmp_path):
    write(tmp_path, "test_it.py", TESTS)
    write(tmp_path, "pytest.ini", "[pytest]\naddopts = --rig=missing.toml")
    ran = pytest_in(tmp_path, "-m", "not slow", CAPBENCH_RIG="missing.toml")
    assert ran.code == 0, ran.out
    assert "1 passed, 2 deselected" in ran.out
    assert "HIL tests left out: 2" in ran.out
    assert not (tmp_path / "hil-results").exists()


@pytest.mark.parametrize(
    ("action", "given"),
    [("store", "--rig=theirs"), pytest.param("store_true", "--rig", marks=pytest.mark.slow)],
)
def test_a_project_keeps_its_own_package_fixture_marker_and_option(tmp_path, action, given):
    hook = f"def pytest_addoption(parser): parser.addoption('--rig', action='{action}')"
    write(tmp_path, "conftest.py", hook)
    write(tmp_path, "flows/__init__.py", "OWNER = 'them'")
    write(tmp_path, "pytest.ini", "[pytest]\nmarkers = hil: their own hardware")
    test = """
        import flows, pytest

        @pytest.fixture
        def rig():
            return flows.OWNER

        @pytest.mark.hil
        def test_theirs(rig, pytestconfig):
            assert rig == "them"
            assert pytestconfig.option.rig
    """
    write(tmp_path, "test_it.py", test)
    ran = pytest_in(tmp_path, given, "test_it.py", "-m", "hil")
    assert (ran.code, "1 passed" in ran.out) == (0, True), ran.out


@pytest.mark.parametrize(
    "file", ["flows/__init__.py", pytest.param("drivers.py", marks=pytest.mark.slow)]
)
def test_a_package_that_hides_one_of_capbenchs_is_named(tmp_path, file):
    write(tmp_path, file, "")
    ran = pytest_in(tmp_path, "--rig=rig.toml")
    assert ran.code == pytest.ExitCode.USAGE_ERROR, ran.out
    assert f"{tmp_path / file} hides capbench's package" in ran.out


def test_hil_with_no_rig_fails(tmp_path):
    write(tmp_path, "test_it.py", TESTS)
    ran = pytest_in(tmp_path, "-m", "hil")
    assert ran.code == pytest.ExitCode.USAGE_ERROR
    assert "-m hil needs a rig" in ran.out


@pytest.mark.slow
def test_hil_with_an_unreachable_rig_fails_at_once_and_says_why(tmp_path):
    write(tmp_path, "test_it.py", TESTS)
    ran = pytest_in(tmp_path, "-m", "hil", CAPBENCH_RIG=write_rig(tmp_path, str(tmp_path / "tty")))
    assert ran.code == 1
    assert "there is no such port" in ran.faults["error"]
    assert "1 error" in ran.out
    assert "Traceback" not in ran.out
    assert 'errors="1"' in (tmp_path / "hil-results" / "junit.xml").read_text()


@pytest.mark.slow
def test_hil_that_skips_every_test_fails(tmp_path):
    test = """
        import pytest

        @pytest.mark.parametrize("needs", [
            pytest.param(0, marks=pytest.mark.rig_needs(**needs))
            for needs in [{"loads": 3}, {"kind": "hardware"}, {"switch": "relay"}, {"calibration": True}]
        ])
        def test_it(rig, needs): ...
    """  # noqa: E501
    write(tmp_path, "test_it.py", test)
    ran = pytest_in(tmp_path, "-m", "hil", "-rs", "--rig", write_rig(tmp_path))
    assert ran.code == 1
    assert "nothing_ran" in ran.faults
    for lacking in ("3 dummy loads", "a rig of kind hardware", "a relay", "a calibration"):
        assert f"needs {lacking}" in ran.out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("marker", "options", "complaint"),
    [
        ("rig_need(loads=1)", [], "there is no marker rig_need"),
        ("rig_needs(load=1)", [], "rig_needs takes loads="),
        ("rig_needs(2)", [], "by name"),
        ("hil", ["-n", "2"], "without -n"),
        ("hil", ["--rig", "missing.toml"], "missing.toml"),
        ("hil", ["--hil-firmware", "test_it.py"], "not a capbench firmware"),
    ],
)
def test_a_mistake_is_refused_before_the_rig_is_opened(tmp_path, marker, options, complaint):
    write(tmp_path, "test_it.py", f"import pytest\n@pytest.mark.{marker}\ndef test_it(rig): ...")
    ran = pytest_in(tmp_path, "-m", "hil", *options, CAPBENCH_RIG=write_rig(tmp_path))
    assert ran.code == pytest.ExitCode.USAGE_ERROR
    assert complaint in ran.out
    assert not (tmp_path / "hil-results" / "history").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["-k", "nothing"], "no HIL test ran"),
        (["--hil-store", "test_it.py"], "test_it.py"),
        (["--hil-results", "test_it.py", "--junitxml=j.xml"], "change --hil-results"),
    ],
)
def test_a_run_that_proves_or_keeps_nothing_fails(tmp_path, options, complaint):
    write(tmp_path, "test_it.py", TESTS)
    ran = pytest_in(tmp_path, "-m", "hil", *options, CAPBENCH_RIG=write_rig(tmp_path))
    assert ran.code != 0
    assert complaint in "".join(ran.faults.values()), ran.out
