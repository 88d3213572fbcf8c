"""`qa --from-files`, and what follows from it, as a user runs them."""

import hashlib
import shutil

import numpy as np
import pytest

from bench.history.store import Store
from flows import api
from tests.made_files import FARADS, OHMS, impedance, write
from tests.made_logs import (
    CLOGGED,
    by_the_sqrt_rule,
    discharge_log,
    real_part,
    write_log,
    write_part,
)


@pytest.fixture(autouse=True)
def _in_a_lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_part(tmp_path / "part.toml")
    write_log(tmp_path / "logs/a.csv")
    write_log(tmp_path / "logs/b.csv", ohms=CLOGGED)


@pytest.fixture
def qa(capbench, tmp_path):
    def run(rows, *options, head="serial,file,current_a", part="part.toml", name="lot"):
        (tmp_path / f"{name}.csv").write_text(f"{head}\n{rows}\n", encoding="utf-8")
        return capbench("qa", f"{name}.csv", "--from-files", "--part", part, *QUICK, *options)

    return run


QUICK = ("--direct", "--json")
A, B = "a,logs/a.csv,0.5", "b,logs/b.csv,0.5"


def verdicts(result):
    return {cell["serial"]: cell["verdict"] for cell in result.json["cells"]}


def reasons(result, serial):
    return "; ".join(next(c["reasons"] for c in result.json["cells"] if c["serial"] == serial))


def test_the_slope_fails_a_cell_that_capacitance_and_esr_pass(qa, capbench):
    result = qa(f"{A}\n{B}")
    assert (result.code, verdicts(result)) == (1, {"a": "PASS", "b": "FAIL"})
    good, clogged = result.json["cells"]
    assert good["slope_f_per_ohm"] == pytest.approx(by_the_sqrt_rule()[1], rel=0.005)
    assert clogged["slope_f_per_ohm"] == pytest.approx(by_the_sqrt_rule(ohms=CLOGGED)[1], rel=0.005)
    assert [reason.split()[0] for reason in clogged["reasons"]] == ["slope"]
    assert good["c_iec_f"] == pytest.approx(5, rel=0.002)
    assert good["conditions"].items() >= {"u0_v": 2.5, "current_a": 0.5, "r1_sqrt_s": 0.25}.items()
    assert (result.json["rig_kind"], result.json["rig_verified"]) == ("none", False)
    assert qa(A, name="good").code == 0
    alone = capbench("discharge", "logs/b.csv", "--current", 0.5, "--part", "part.toml", "--json")
    assert (alone.code, alone.json["reasons"]) == (1, clogged["reasons"])
    assert alone.json["slope_f_per_ohm"] == clogged["slope_f_per_ohm"]


@pytest.mark.slow
def test_every_page_says_that_no_dummy_load_vouched(qa, capbench, tmp_path):
    report = qa(f"{A}\n{B}").json["report"]
    assert capbench("report").code == 0
    pages = [*(tmp_path / "site").glob("*-*.html"), tmp_path / "site/index.html", report]
    texts = [(tmp_path / page).read_text(encoding="utf-8") for page in pages]
    assert len(texts) == 5
    assert all("No dummy load vouched" in text for text in texts)
    assert all(words in texts[-1] for words in ("IEC capacitance (F)", "ESR (mΩ)", "at 0.5 A"))


@pytest.mark.parametrize(
    ("row", "why"),
    [
        ("x,,0.5", "names no file"),
        ("x,logs/none.csv,0.5", "logs/none.csv: there is no such file"),
        ("x,logs,0.5", "no such file"),
        ("x,empty.csv,0.5", "empty.csv"),
        ("x,part.toml,0.5", "part.toml: holds no table"),
        ("x,logs/x.csv,", "the current is not logged; give it with `current_a`"),
        ("x,slow.csv,0.5", "gives no slope to judge (there is no slope: fewer than 8 samples"),
        ("x,weak.csv,0.4", "made at 0.4 A, not the part's 0.5 A"),
        ("x,low.csv,0.5", "starts from 2.3 V, not the part's 2.5 V"),
        ("x,late.csv,0.5", "start it during the hold"),
        ("x,z.csv,0.5", 'this is a spectrum; judge it by a part that has sweep.load = "spectrum"'),
        ("x,resistor.csv,0.5", "was the current constant?"),
    ],
)
def test_a_bad_record_never_passes_and_stops_no_other(qa, tmp_path, row, why):
    (tmp_path / "empty.csv").touch()
    write_log(tmp_path / "logs/x.csv")
    write_log(tmp_path / "slow.csv", sample_s=0.1)
    write_log(tmp_path / "weak.csv", 0.4)
    write_log(tmp_path / "low.csv", u0_v=2.3)
    write_log(tmp_path / "late.csv", held=-2)
    spectrum(tmp_path / "z.csv")
    time_s = np.arange(-1, 40, 0.01)
    u_v = np.where(time_s > 0, 2.48 * np.exp(-time_s / 18), 2.5)
    write(tmp_path / "resistor.csv", "t/s,U/V\n", [time_s, u_v], "{:.2f},{:.6f}")
    result = qa(f"{row}\n{A}")
    assert (result.code, verdicts(result)) == (1, {"x": "ERROR", "a": "PASS"})
    assert why in reasons(result, "x")


def test_a_limit_that_a_slow_log_can_serve_still_judges_it(qa, tmp_path):
    write_log(tmp_path / "slow.csv", sample_s=0.1)
    write_part(tmp_path / "part.toml", {"c_iec_f": {"min": 4.5}})
    assert verdicts(qa("s,slow.csv,0.5")) == {"s": "PASS"}
    flags = api.query("SELECT unnest(flags).cause AS cause FROM results", "history")
    assert "no_sweep" in flags["cause"].tolist()


@pytest.mark.slow
def test_a_record_serves_one_cell_however_it_is_named_or_saved(qa, tmp_path):
    text = (tmp_path / "logs/a.csv").read_text()
    (tmp_path / "copy.txt").write_text("Saved again\n" + text.replace(",", "\t"), newline="\r\n")
    both = qa(f"{A}\ncopy,copy.txt,0.5\n{B}")
    assert verdicts(both) == {"a": "ERROR", "copy": "ERROR", "b": "FAIL"}
    assert reasons(both, "a") == "the same record is given for copy"
    first = qa(A)
    assert verdicts(first) == {"a": "PASS"}
    later = qa("copy,copy.txt,0.5", name="next")
    assert f"given for a in run {first.json['run_id']}" in reasons(later, "copy")
    assert api.recompute(later.json["run_id"], "history", part="part.toml") == []


@pytest.mark.slow
def test_a_log_may_hold_two_cells_but_a_shortened_copy_is_the_same_record(qa, tmp_path):
    first, second = (np.array(discharge_log(held=50, noise_v=2e-5, seed=seed)) for seed in (1, 2))
    write(
        tmp_path / "both.csv",
        "t/s,U/V\n",
        np.hstack([first, np.add(second, [[50], [0]])]),
        "{},{:.6f}",
    )
    write(tmp_path / "cut.csv", "t/s,U/V\n", first[:, :-3], "{},{:.6f}")
    head = "serial,file,current_a,cycle"
    assert qa("one,both.csv,0.5,1\ntwo,both.csv,0.5,2", head=head).code == 0
    assert verdicts(qa("cut,cut.csv,0.5")) == {"cut": "ERROR"}


def standing(serial="a"):
    sql = "SELECT verdict FROM results WHERE serial = ? ORDER BY measured_at DESC LIMIT 1"
    return api.query(sql, "history", [serial])["verdict"][0]


@pytest.mark.slow
def test_an_old_record_handed_in_again_does_not_outrank_a_newer_one(qa):
    for row in (A, "a,logs/b.csv,0.5", A):
        qa(row)
    assert standing() == "FAIL"


@pytest.mark.slow
def test_a_stated_time_is_kept_and_a_mended_row_stands(qa):
    head = "serial,file,current_a,measured_at"
    for current in ("", "0.5"):
        result = qa(f"a,logs/a.csv,{current},2026-03-31 16:05+02:00", head=head)
    assert result.json["cells"][0]["measured_at"].startswith("2026-03-31T14:05:00")
    assert standing() == "PASS"


@pytest.mark.parametrize(
    ("head", "rows", "options", "problem"),
    [
        ("serial,slot", "a,3", (), "file"),
        ("serial,file,current_a", "a,logs/a.csv,half", (), "line 2: current_a"),
        ("serial,file,u_scale", "a,logs/a.csv,5", (), "line 2: u_scale should be less than"),
        ("serial,file,measured_at", "a,logs/a.csv,2199-01-01", (), "in the future"),
        ("serial,file", "a,logs/a.csv\nA,logs/b.csv", (), "already on line 2"),
        ("serial,file", "a,logs/a.csv", ("--rig", "rig.toml"), "uses no rig"),
    ],
)
def test_a_bad_batch_is_refused_before_anything_is_stored(
    qa, tmp_path, head, rows, options, problem
):
    result = qa(rows, *options, head=head)
    assert (result.code, problem in result.err) == (2, True)
    assert not list(tmp_path.glob("history/**/*.parquet"))


def test_a_rig_refuses_a_part_that_is_discharged(capbench, lab):
    result = capbench("qa", lab.batch, "--rig", lab.rig, "--part", "part.toml", "--direct")
    assert (result.code, "--from-files" in result.err) == (2, True)


@pytest.mark.slow
def test_resume_repeats_nothing_unless_a_record_has_changed(qa, tmp_path, monkeypatch):
    monkeypatch.setenv("CAPBENCH_RIG", "not-used.toml")
    first = qa(A).json["run_id"]
    assert qa(A, "--resume").json["run_id"] == first
    write_log(tmp_path / "logs/a.csv", ohms=CLOGGED, seed=1)
    assert verdicts(qa(A, "--resume")) == {"a": "FAIL"}


@pytest.mark.slow
def test_recompute_needs_only_the_store_and_keeps_to_its_latest_part(qa, capbench, tmp_path):
    run_id = qa(f"{A}\n{B}\nx,none.csv,0.5").json["run_id"]
    content = (tmp_path / "logs/a.csv").read_bytes()
    shutil.rmtree(tmp_path / "logs")
    kept = tmp_path / "history/records" / f"{hashlib.sha256(content).hexdigest()}.csv"
    assert kept.read_bytes() == content
    assert api.recompute(run_id, "history") == []
    other = write_part(tmp_path / "other.toml", {"slope_f_per_ohm": {"max": 135}}, tau_s=[0.2, 2])
    revised = capbench("recompute", run_id, "--part", other, "--json")
    assert (revised.code, verdicts(revised)) == (1, {"a": "FAIL", "b": "PASS"})
    slope = by_the_sqrt_rule([0.2, 2], 0.5)[1]
    assert revised.json["cells"][0]["slope_f_per_ohm"] == pytest.approx(slope, rel=0.005)
    other.unlink()
    assert api.recompute(run_id, "history") == []
    kept.write_bytes(content[:-20])
    damaged = capbench("recompute", run_id, "--part", "part.toml")
    assert (damaged.code, kept.name in damaged.err) == (3, True)


@pytest.mark.slow
def test_records_reach_the_shared_store_unless_they_are_damaged(qa, capbench, tmp_path):
    run_id = qa(A).json["run_id"]
    (tmp_path / "shared").mkdir()
    assert capbench("upload", "--to", "shared").code == 0
    assert api.recompute(run_id, "shared") == []
    (tmp_path / "history/records" / f"{'0' * 64}.csv").write_text("not what its name says")
    assert capbench("upload", "--to", "shared").code == 3
    assert len(list((tmp_path / "shared/records").iterdir())) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("log", "plan", "words"),
    [
        ({"current_a": 0.25}, {"current_a": 0.25}, "at 0.25 A"),
        ({"u0_v": 2.3}, {"u0_v": 2.3}, "from 2.3 V"),
        ({}, {"r1_rule": "parabola:0.25"}, "parabola rule over 0.25 s"),
    ],
)
def test_other_currents_voltages_and_rules_never_pool_unasked(
    qa, capbench, tmp_path, log, plan, words
):
    qa(A)
    [first] = capbench("trend", "--json").json["setups"]
    write_log(tmp_path / "c.csv", **log)
    write_part(tmp_path / "other.toml", {"c_iec_f": {"min": 4}}, **plan)
    assert qa(f"c,c.csv,{log.get('current_a', 0.5)}", part="other.toml", name="next").code == 0
    refused = capbench("trend", "--figure", "esr_ohm")
    assert (refused.code, words in refused.err) == (2, True)
    assert capbench("trend", "--setup", first["id"], "--json").json["batches"][0]["batch"] == "lot"
    [latest] = capbench("trend", "--setup", "latest", "--json").json["setups"]
    assert capbench("cell", "c", "--json").json["cells"][0]["results"][0]["setup"] == latest["id"]
    assert len(capbench("trend", "--pool", "--json").json["batches"]) == 2


@pytest.mark.slow
def test_captures_in_several_files_are_judged_as_a_rig_would(qa, data, tmp_path):
    limits = {"slope_f_per_ohm": {"min": 100}, "r1_ohm": {"max": 0.045}}
    write_part(tmp_path / "part.toml", limits, load=None, current_a=None, tau_s=[0.02, 0.1, 0.5, 2])
    lengths = (20, 100, 500, 2000)
    good, bent = (
        [f"{data}/traces/{c}_{ms}ms.csv" for ms in lengths] for c in ("cell5f", "nonlinear")
    )
    rows = f"good,{';'.join(good)},0.01\nshort,{';'.join(bent[1:])},0.01"
    result = qa(rows, head="serial,file,shunt_ohm")
    assert verdicts(result) == {"good": "PASS", "short": "ERROR"}
    truth = np.genfromtxt(data / "traces/cell5f_expected.csv", delimiter=",", names=True)
    slope = np.polyfit(truth["r_ohm"], truth["c_f"], 1)[0]
    assert result.json["cells"][0]["slope_f_per_ohm"] == pytest.approx(slope, rel=0.005)
    assert api.analyze(good, shunt_ohm=0.01).slope_f_per_ohm == pytest.approx(slope, rel=0.005)
    assert api.recompute(result.json["run_id"], "history") == []


def spectrum(path, lowest_hz=0.01, drift=0.0, factor=1.0):
    f_hz = np.geomspace(1e4, lowest_hz, 61)
    z_ohm = factor * impedance(f_hz)
    z_ohm += drift * z_ohm.real * np.linspace(0, 1, 61) ** 6
    z_ohm *= 1 + np.random.default_rng(list(path.name.encode())).normal(0, 1e-4, (61, 2)) @ [1, 1j]
    return write(path, "f,Z',Z''\n", [f_hz, z_ohm.real, z_ohm.imag])


@pytest.mark.slow
def test_spectra_are_judged_by_a_part_that_is_measured_so(qa, capbench, tmp_path):
    limits = {"slope_f_per_ohm": {"min": 60}, "c_total_f": {"min": 4.5}}
    limits["kk_residual"] = {"max": 0.001}
    write_part(tmp_path / "part.toml", limits, load="spectrum", current_a=None)
    spectrum(tmp_path / "good.csv")
    spectrum(tmp_path / "small.csv", factor=1.3)
    spectrum(tmp_path / "drifting.csv", drift=0.5)
    spectrum(tmp_path / "brief.csv", lowest_hz=0.3)
    names = ("good", "small", "drifting", "brief")
    result = qa("\n".join(f"{name},{name}.csv" for name in names), head="serial,file")
    assert list(verdicts(result).values()) == ["PASS", "FAIL", "ERROR", "ERROR"]
    taus_s = np.geomspace(0.1, 2, 7)
    z_ohm = impedance(1 / (2 * np.pi * taus_s))
    good = result.json["cells"][0]
    slope = np.polyfit(z_ohm.real, -taus_s / z_ohm.imag, 1)[0]
    assert (good["slope_f_per_ohm"], good["r1_ohm"]) == pytest.approx((slope, OHMS[0]), rel=0.01)
    assert good["c_total_f"] == pytest.approx(-2 / z_ohm[-1].imag, rel=0.002) != FARADS.sum()
    assert api.recompute(result.json["run_id"], "history") == []
    assert capbench("eis", "small.csv", "--part", "part.toml").code == 1
    assert api.eis("good.csv", taus_s=taus_s).slope_f_per_ohm == pytest.approx(slope, rel=0.01)


@pytest.mark.slow
def test_the_api_runs_a_batch_and_reads_a_log(tmp_path):
    (tmp_path / "lot.csv").write_text('S/N;File name;Current\na;logs\\a.csv;"-0,5"\n')
    outcome = api.qa("lot.csv", part="part.toml", store="history", from_files=True)
    [cell] = Store("history").load_run(outcome.record.run.run_id).cells
    alone = api.discharge("logs/a.csv", 2.5, current_a=0.5, taus_s=cell.taus_s)
    assert (outcome.exit_code, cell.sweep.points) == (0, alone.sweep.points)
    assert cell.measurement.value("esr_ohm") == alone.esr_ohm


def test_real_cells_of_one_maker_fail_on_their_slope_alone(capbench, samples, tmp_path):
    def run(batch, rated_v):
        part = real_part(tmp_path / "real.toml", rated_v)
        result = capbench("qa", samples / "lot" / batch, "--from-files", "--part", part, *QUICK)
        return {cell["serial"]: cell for cell in result.json["cells"]}

    def by_maker(cells):
        return {(cell["batch"], cell["verdict"]) for cell in cells.values()}

    first, low, second = run("first.csv", 3.0), run("first.csv", 2.7), run("second.csv", 3.0)
    passing = {(maker, "PASS") for maker in ("eaton", "kyocera", "maxwell", "sech")}
    assert by_maker(first) == passing | {("vishay", "FAIL"), ("wuerth", "ERROR")}
    assert {len(first[f"vishay-{n}"]["reasons"]) for n in (1, 2, 3)} == {1}
    assert {maker for maker, verdict in by_maker(low) if verdict == "PASS"} == {"wuerth"}
    assert by_maker(second) == {("maxwell", "PASS"), ("vishay", "ERROR")}
    trend = capbench("trend", "--part", "25f-3v", "--json").json
    assert (trend["counts"]["retests"], trend["counts"]["error"]) == (3, 6)
    means = {batch["batch"]: batch["mean"] for batch in trend["batches"]}
    assert 3300 < means.pop("vishay") < 4000
    assert (len(means), min(means.values()) > 5300, max(means.values()) < 6300) == (4, True, True)


@pytest.mark.slow
def test_records_are_graded_in_a_batch_and_alone(qa, capbench, tmp_path):
    with (tmp_path / "part.toml").open("a", encoding="utf-8") as file:
        file.write(
            "[grades]\nbig = { c_iec_f = { min = 5.1 } }\nusual = { c_at_1s_f = { min = 1 } }"
        )
    assert [cell["grade"] for cell in qa(f"{A}\n{B}").json["cells"]] == ["usual", None]
    alone = "--part", "part.toml", "--store", "alone", "--serial", "a", "--batch", "L"
    assert capbench("discharge", "logs/a.csv", "--current", 0.5, *alone).code == 0
    assert "usual" in capbench("query", "SELECT grade FROM results", "--store", "alone").out
