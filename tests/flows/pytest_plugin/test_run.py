"""One run of a user's own HIL tests, and all that it leaves behind."""

import subprocess

import pytest

from bench.history.views import connect
from bench.specs.rig import read_rig
from drivers.state.lock import rig_lock
from tests.drivers.stm32.sim.served import write_rig
from tests.flows.pytest_plugin.project import (
    finish,
    junit_cases,
    properties,
    pytest_in,
    start,
    write,
)

TESTS = """
    import time
    import pytest
    from bench.errors import RigBusy
    from drivers.rig import open_rig
    from flows.pytest_plugin import assert_matches_twin

    def test_twin(dummy_load):
        assert_matches_twin(dummy_load.sweep())

    def test_same_twin_check(reference_check):
        assert reference_check.passed

    def test_leaves_a_slot_closed(rig):
        rig.board.select(1)

    def test_leaves_a_trip(rig):
        rig.board.select(1)
        rig.clock.sleep(2)

    def test_hides_a_reset(rig):
        rig.board.restart()
        rig.read_zero()

    def test_fails_by_itself(rig, record_figure):
        record_figure("lost_v", float("nan"))
        rig.read_zero()
        assert 1 + 1 == 3

    @pytest.mark.rig_needs(loads=2, kind="sim")
    def test_starts_afresh(rig, record_figure, request, tmp_path, monkeypatch):
        status = rig.board.status()
        assert (status.all_open, status.trip, status.count) == (True, "NONE", 0)
        assert request.node.get_closest_marker("timeout").args == (600,)
        with pytest.raises(RigBusy, match="a HIL run"), open_rig(rig.file):
            pass
        monkeypatch.chdir(tmp_path)
        record_figure("answer_v", 4.2)
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory, tool):
    folder = tmp_path_factory.mktemp("project")
    write(folder, "test_it.py", TESTS)
    write(folder, "hil-results/failures/old-0123abcd.txt", "an earlier run's")
    write(folder, "hil-results/failures/notes.txt", "the user's")
    git = [tool("git"), "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    subprocess.run([*git, "init", "-q"], cwd=folder, check=True)
    subprocess.run([*git, "commit", "-q", "--allow-empty", "-m", "Begin"], cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def ran(project):
    rig = write_rig(project, faults="capacitance_error = { 2 = -0.1 }")
    return pytest_in(project, "--rig", rig)


@pytest.fixture(scope="module")
def cases(project, ran):
    return junit_cases(project / "hil-results" / "junit.xml")


@pytest.mark.slow
def test_a_mismatch_shows_its_cause_tau_measured_expected_and_band(ran, cases):
    assert ran.code == 1
    assert cases["test_twin[slot1]"].find("failure") is None
    cause, _, _, headings, first, *_ = cases["test_twin[slot2]"].find("failure").text.splitlines()
    assert "ref_ladder in slot 2 is wrong or aged" in cause
    assert cause == ran.faults["wrong_load"]
    assert headings.split()[:6] == ["τ", "(s)", "figure", "measured", "expected", "band"]
    tau_s, _, _, measured, expected, band, *_, verdict = first.split()
    # After 2 ms the ladder shows little more than its first capacitor, of 0.1 F.
    assert (tau_s, verdict) == ("0.002", "OUTSIDE")
    assert float(expected) == pytest.approx(0.11, abs=0.005)
    assert float(expected) - float(measured) == pytest.approx(0.01, abs=0.002)
    assert 0 < float(band.removeprefix("±")) < 0.005


def test_a_test_must_leave_the_rig_open_untripped_and_uninterrupted(ran):
    assert "slot 1 closed" in ran.faults["left_closed"]
    assert "HEARTBEAT" in ran.faults["left_tripped"]
    assert "redid 1 of" in ran.faults["interruption"]


def test_the_next_test_starts_from_a_reset_rig_under_the_lock(ran, cases):
    assert [child.tag for child in cases["test_starts_afresh"]] == ["properties"], ran.out


def test_a_failure_of_the_test_itself_keeps_its_source(cases):
    assert "assert 1 + 1 == 3" in cases["test_fails_by_itself"].find("failure").text


def test_junit_has_the_figures_and_what_they_came_from(cases):
    found = properties(cases["test_twin[slot1]"])
    assert float(found["slot1_range0_loop_ohm"]) == pytest.approx(0.02, rel=0.01)
    assert (found["rig_kind"], len(found["git_commit"])) == ("sim", 40)
    assert properties(cases["test_twin[slot2]"])["cause"] == "wrong_load"


def test_each_failure_has_a_transcript_and_a_plot(project, cases):
    results = project / "hil-results"
    failed = [name for name in cases if name not in ("test_twin[slot1]", "test_starts_afresh")]
    assert len(failed) == 6
    for name in failed:
        found = properties(cases[name])
        said = "PULS:FIRE" if "twin" in name else "OK ms="
        assert said in (results / found["transcript"]).read_text("utf-8")
        title = "Against the twin" if "twin" in name else "What the board reported"
        assert title in (results / found["plot"]).read_text("utf-8")
    plot = results / properties(cases["test_twin[slot2]"])["plot"]
    assert "is wrong or aged" in plot.read_text("utf-8")
    left = {path.name for path in (results / "failures").iterdir()}
    assert (len(left), "notes.txt" in left) == (13, True)


def test_the_history_has_the_figures_with_the_commit(project, ran):
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=project, text=True).strip()
    with connect(project / "hil-results" / "history") as history:
        runs = history.query("SELECT kind, git_commit, ended_at IS NOT NULL FROM runs").rows
        figures = history.query("SELECT name, value, passed, git_commit FROM metrics").rows
        checks = history.query("SELECT passed FROM verifications").rows
    assert (list(runs), list(checks)) == ([("hil", commit, True)], [(False,)])
    by_name = {name: rest for name, *rest in figures}
    assert by_name["answer_v"] == [4.2, True, commit]
    # The ladder reads 0.9·C(τ/0.9): its loss of a tenth is partly made up by deeper charging.
    residual, passed, _ = by_name["slot2_range0_c_residual"]
    assert (-0.1 < residual < -0.05, passed) == (True, False)
    assert "lost_v" in by_name


@pytest.mark.slow
def test_a_busy_rig_fails_the_run_unless_it_is_waited_for(tmp_path):
    write(tmp_path, "test_it.py", "def test_it(rig): ...")
    rig = write_rig(tmp_path)
    with rig_lock(read_rig(rig), "capbench qa"):
        refusal = pytest_in(tmp_path, "--rig", rig).faults["error"]
        assert "in use by capbench qa" in refusal
        assert "add --hil-wait" in refusal
        waiting = start(tmp_path, "--rig", rig, "--hil-wait")
        assert any("in use by capbench qa" in line for line in waiting.stdout)
    assert finish(waiting).code == 0


@pytest.mark.slow
def test_a_test_that_hangs_is_timed_out_and_the_run_goes_on(tmp_path):
    tests = """
        import time, pytest

        @pytest.mark.timeout(2, func_only=True)
        def test_hangs(rig):
            time.sleep(600)

        def test_next(rig): ...
    """
    write(tmp_path, "test_it.py", tests)
    ran = pytest_in(tmp_path, "--rig", write_rig(tmp_path))
    assert ran.code == 1
    assert "1 failed, 1 passed" in ran.out
