"""The sweep in a constant-current log, against ngspice and a line that is solved apart."""

import numpy as np
import pytest

from bench.estimators.discharge import Log, discharge_of
from bench.estimators.discharge.step import R1Rule
from bench.estimators.discharge.twin import discharge_sweep
from bench.instruments.discharge import read_log
from bench.networks.netlist import read_circuit
from tests.bench.networks.ngspice import run_ngspice
from tests.made_logs import TAUS_S, by_the_sqrt_rule, discharge_log, step_ohm

USUAL = R1Rule("sqrt", 0.25)
R1_OHM, SLOPE = by_the_sqrt_rule()


def found(time_s, u_v, i_a=None, rule=USUAL, taus_s=TAUS_S, **options):
    log = Log("log.csv", time_s, u_v, i_a)
    return discharge_of(log, 2.5, 0.5, taus_s=taus_s, r1_rule=rule, **options)


def why_no_slope(result):
    assert result.sweep is None
    return " ".join(flag.message for flag in result.flags)


@pytest.fixture(params=["cell5f", "three_rc", "ladder31"])
def spice(request, tool, data, tmp_path):
    """A circuit, its τ and current, ngspice's log of it, and C, R and R1 from that log."""
    path = data / "circuits" / f"{request.param}.cir"
    circuit = read_circuit(path)
    scale = {"cell5f": 1, "three_rc": 20, "ladder31": 20}[request.param]
    taus_s, amps, end_s = np.multiply(TAUS_S, scale), 0.5 / scale, 3 * scale
    (tmp_path / "step.cir").write_text(
        f"* a step of current\n.include {path}\nX1 p 0 {circuit.name}\n"
        f"I1 p 0 pwl(0 0 {end_s * 1e-9} {amps})\nRfloat p 0 1e12\n"
        ".options reltol=1e-7 method=gear\n.control\n"
        f"tran {end_s / 3e4} {end_s} 0 {end_s / 3e4} uic\nwrdata {tmp_path}/log.txt v(p)\n"
        "let done = 1\nprint done\nquit\n.endc\n.end\n"
    )
    run_ngspice(tool("ngspice"), tmp_path / "step.cir")
    t_s, u_v = np.loadtxt(tmp_path / "log.txt").T
    t_s, z_ohm = t_s[t_s > end_s * 2e-9], -u_v[t_s > end_s * 2e-9] / amps
    fall_ohm = np.interp(taus_s, t_s, z_ohm) - z_ohm[0]
    area = np.cumsum(np.diff(t_s, prepend=0) * (z_ohm + np.append(z_ohm[0], z_ohm[:-1])) / 2)
    r_ohm = np.interp(taus_s, t_s, area) / taus_s - fall_ohm / 2
    even_s = np.arange(-20, 30_000) * end_s / 3e4
    log = Log("log", even_s, 2.5 - amps * np.where(even_s > 0, np.interp(even_s, t_s, z_ohm), 0))
    return circuit, taus_s.tolist(), amps, log, (taus_s / fall_ohm, r_ohm, z_ohm[0])


def test_a_sharp_fine_step_and_the_twin_both_agree_with_ngspice(spice):
    circuit, taus_s, amps, log, (c_f, r_ohm, r1_ohm) = spice
    measured = discharge_of(log, 2.5, amps, taus_s=taus_s).sweep
    for sweep, share in ((measured, 0.003), (discharge_sweep(circuit, taus_s, amps, 2.5), 3e-4)):
        assert [point.c_f for point in sweep.points] == pytest.approx(c_f, rel=share)
        assert [point.r_ohm for point in sweep.points] == pytest.approx(r_ohm, rel=share)
        assert sweep.r1_ohm == pytest.approx(r1_ohm, rel=share)
        assert sweep.slope_f_per_ohm == pytest.approx(np.polyfit(r_ohm, c_f, 1)[0], rel=share)


def test_the_twin_applies_the_rule_as_it_is_stated(data):
    twin = discharge_sweep(read_circuit(data / "circuits/cell5f.cir"), TAUS_S, 0.5, 2.5, USUAL)
    assert (twin.r1_ohm, twin.slope_f_per_ohm) == pytest.approx((R1_OHM, SLOPE), rel=2e-4)


def test_the_twin_of_a_capacitance_that_rises_with_voltage(tmp_path):
    """dQ/dV = C·(1 + k·V) has a closed form: Q = C·(V + k·V²/2)."""
    (tmp_path / "c.cir").write_text(
        ".subckt c p n\nR1 p x 0.03\nC1 x n 5 ; per_v=10% at_v=0\n.ends"
    )
    [point] = discharge_sweep(read_circuit(tmp_path / "c.cir"), [4], 1, 2.5).points
    u1_v = (np.sqrt(1 + 0.2 * (2.5 + 0.05 * 2.5**2 - 4 / 5)) - 1) / 0.1
    assert point.c_f == pytest.approx(4 / (2.5 - u1_v), rel=1e-6)


@pytest.mark.parametrize("sample_s", [0.0005, 0.002, 0.01])
@pytest.mark.parametrize("held", [1, 500])
def test_a_rule_gives_the_same_at_any_rate_and_from_one_held_sample(sample_s, held):
    sweep = found(*discharge_log(sample_s=sample_s, held=held)).sweep
    assert sweep.slope_f_per_ohm == pytest.approx(SLOPE, rel=0.003)
    assert sweep.r1_ohm == pytest.approx(R1_OHM, rel=0.01)


@pytest.mark.parametrize("late", [0, 0.3, 0.6, 0.95])
@pytest.mark.parametrize("rise_s", [0, 0.01, 0.02])
def test_the_uncertainty_covers_an_edge_between_samples_and_a_slow_rise(rise_s, late):
    sweep = found(*discharge_log(held=1, late=late, rise_s=rise_s)).sweep
    assert abs(sweep.slope_f_per_ohm - SLOPE) < 2 * sweep.u_slope_f_per_ohm < 0.06 * SLOPE
    assert abs(sweep.r1_ohm - R1_OHM) < 2 * sweep.u_r1_ohm


@pytest.mark.slow
def test_the_uncertainty_matches_the_scatter_that_noise_makes():
    fine = {"sample_s": 0.001, "noise_v": 0.0007, "late": 0.5, "rise_s": 0.002}
    sweeps = [found(*discharge_log(seed=seed, **fine)).sweep for seed in range(60)]
    for name in ("slope_f_per_ohm", "r1_ohm", "c_total_f"):
        scatter = np.std([getattr(sweep, name) for sweep in sweeps])
        assert 0.6 < scatter / np.mean([getattr(sweep, f"u_{name}") for sweep in sweeps]) < 1.5


def test_an_error_of_scale_counts_twice_in_the_slope():
    sweep = found(*discharge_log(sample_s=0.0005), u_scale=0.05).sweep
    assert sweep.u_slope_f_per_ohm / sweep.slope_f_per_ohm == pytest.approx(0.1, rel=0.01)
    assert sweep.u_c_total_f / sweep.c_total_f == pytest.approx(0.05, rel=0.01)


def test_a_log_that_stops_early_has_a_slope_and_no_iec_capacitance():
    time_s, u_v = discharge_log()
    result = found(time_s[:300], u_v[:300])
    assert (result.c_f, result.flags[0].cause) == (None, "no_capacitance")
    assert result.sweep.slope_f_per_ohm == pytest.approx(SLOPE, rel=0.003)


@pytest.mark.parametrize(
    ("log", "options", "why"),
    [
        ({"rise_s": 0.06}, {}, "rises too slowly"),
        ({"rise_s": 0.2, "late": 0}, {}, "rises too slowly"),
        ({"rise_s": 0.4}, {}, "no step stands out"),
        ({"sample_s": 0.1}, {}, "log faster"),
        ({}, {"taus_s": [0.1, 30]}, "less than τ = 30 s"),
        ({"held": -10}, {}, "start it during the hold"),
    ],
)
def test_a_log_that_cannot_give_a_slope_says_why(log, options, why):
    assert why in why_no_slope(found(*discharge_log(**log), **options))


def test_a_logged_current_shows_a_soft_start_that_the_voltage_hides():
    time_s, u_v = discharge_log()
    i_a = 0.5 * np.expm1(-np.maximum(time_s - 100, 0) / 0.03)
    assert "rises too slowly" in why_no_slope(found(time_s, u_v, i_a))


@pytest.mark.parametrize(("at", "volts"), [(15, 0.05), (105, -0.01), (800, -1.5)])
def test_a_lone_glitch_moves_no_figure(at, volts):
    time_s, u_v = discharge_log(noise_v=2e-5)
    clean = found(time_s, u_v)
    result = found(time_s, u_v + volts * (np.arange(len(u_v)) == at))
    assert [flag.cause for flag in result.flags] == ["spikes_dropped"]
    assert (result.c_f, result.esr_ohm) == pytest.approx((clean.c_f, clean.esr_ohm), rel=1e-3)
    assert result.sweep.slope_f_per_ohm == pytest.approx(SLOPE, rel=0.005)


@pytest.mark.parametrize(
    ("share", "from_s", "to_s"), [(0.1, 0, 0.1), (-0.1, 0.05, 0.15), (-1, 1, 1.3)]
)
def test_a_load_that_overshoots_or_pauses_gives_no_slope(share, from_s, to_s):
    time_s, u_v = discharge_log(noise_v=2e-5, late=0)
    t_s = time_s - 100 - 1e-9
    u_v -= 0.5 * share * (step_ohm(t_s - from_s) - step_ohm(t_s - to_s))
    assert "kink" in why_no_slope(found(time_s, u_v))
    i_a = 0.5 * (t_s > 0) * (1 + share * ((t_s > from_s) & (t_s < to_s)))
    assert "current_varies" in [flag.cause for flag in found(time_s, u_v, i_a).flags]


def test_a_fine_log_of_a_slow_load_is_not_read_at_its_edge():
    result = found(*discharge_log(sample_s=0.0005, rise_s=0.02), rule=None)
    assert result.r1_rule == USUAL
    assert result.sweep.slope_f_per_ohm == pytest.approx(SLOPE, rel=0.02)


def real_slope(samples, name, current_a=3.0):
    log = read_log(samples / "lot" / f"C_{name}_25F_cut.csv")
    return discharge_of(log, 3.0, current_a, taus_s=TAUS_S).sweep


@pytest.mark.parametrize("cell", [1, 2, 3])
def test_a_real_cell_repeats_within_its_uncertainty(samples, cell):
    first, second = (real_slope(samples, f"{run}_DUT{cell}_V1_Maxwell") for run in ("A4", "B1"))
    change = second.slope_f_per_ohm - first.slope_f_per_ohm
    assert abs(change) < 0.03 * first.slope_f_per_ohm
    assert abs(change) < 2 * np.hypot(first.u_slope_f_per_ohm, second.u_slope_f_per_ohm)
