"""A sweep as commands print it."""

from collections.abc import Iterator

from bench.core.measurement import Sweep
from bench.core.results import Station
from flows.cli.output import print_json, print_table, remark


def with_uncertainty(value: float | None, uncertainty: float | None, factor: float = 1.0) -> str:
    if value is None:
        return "none"
    spread = f" ± {float(f'{uncertainty * factor:.2g}'):g}" if uncertainty else ""
    return f"{value * factor:.5g}{spread}"


def print_sweep(sweep: Sweep, as_json: bool, station: Station | None = None) -> None:
    for flag in sweep.flags:
        remark(f"Note: {flag.message}")
    if as_json:
        print_json(vars(sweep) | ({"station": station} if station else {}))
        return
    print_points(sweep)
    print_table(("Figure", "Value ± standard uncertainty", "Unit"), _figures(sweep))


def print_points(sweep: Sweep) -> None:
    rows = [
        (p.tau_s, p.c_f, float(f"{p.u_c_f:.2g}"), p.r_ohm * 1e3, float(f"{p.u_r_ohm * 1e3:.2g}"))
        for p in sweep.points
    ]
    print_table(("τ (s)", "C (F)", "±", "R (mΩ)", "±"), rows)
    print()


def _figures(sweep: Sweep) -> Iterator[tuple[str, str, str]]:
    yield "Slope", with_uncertainty(sweep.slope_f_per_ohm, sweep.u_slope_f_per_ohm), "F/Ω"
    if sweep.reference_loop_ohm is not None:
        restated = with_uncertainty(sweep.slope_ref_f_per_ohm, sweep.u_slope_ref_f_per_ohm)
        yield f"Slope at a {sweep.reference_loop_ohm * 1e3:g} mΩ loop", restated, "F/Ω"
    yield "C at the longest τ", with_uncertainty(sweep.c_total_f, sweep.u_c_total_f), "F"
    yield "R1", with_uncertainty(sweep.r1_ohm, sweep.u_r1_ohm, 1e3), "mΩ"
    yield "Loop", with_uncertainty(sweep.loop_ohm, sweep.u_loop_ohm, 1e3), "mΩ"
    if sweep.self_discharge_v_per_s is not None:
        rate = sweep.self_discharge_v_per_s, sweep.u_self_discharge_v_per_s
        yield "Self-discharge", with_uncertainty(*rate, 1e6), "µV/s"
    if sweep.rig_time_s is not None:
        yield "Rig time", f"{sweep.rig_time_s:.1f}", "s"
