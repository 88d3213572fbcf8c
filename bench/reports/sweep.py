"""Sweeps as charts: C against R with the fitted line, C(τ) and R(τ)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from bench.core.figures import FIGURES, MILLIOHMS, OHMS, SLOPE, Unit, unit_of
from bench.core.measurement import Sweep
from bench.reports.charts import BLUE, Axis, Chart, Series, Style
from bench.reports.notices import kind_notices
from bench.reports.page import Facts, Notice, NumberText, Section, Table, render_page
from bench.reports.wording import in_unit, measured, with_unit

TAU_AXIS = Axis("τ (s)", "log")
UNCERTAINTY = "± is one standard uncertainty."


@dataclass(frozen=True)
class SweepGroup:
    """Sweeps that share a colour and a legend entry, each with the name that hovering shows."""

    name: str
    sweeps: Sequence[tuple[str, Sweep]]
    colour: str = BLUE
    symbol: str = "circle"


def resistance_unit(values_ohm: Iterable[float]) -> Unit:
    return OHMS if any(r_ohm >= 1 for r_ohm in values_ohm) else MILLIOHMS


def sweep_charts(groups: Sequence[SweepGroup]) -> list[Chart]:
    """C against R, C(τ) and R(τ)."""
    sweeps = [sweep for group in groups for _, sweep in group.sweeps]
    if not sweeps:
        return []
    unit = resistance_unit(point.r_ohm for sweep in sweeps for point in sweep.points)
    r_axis, c_axis = Axis(f"R ({unit.shown})"), Axis("C (F)")
    looped = any(sweep.loop_ohm is not None for sweep in sweeps)
    at_loop = ", at the measured loop resistance" if looped else ""
    fitted = any(sweep.slope_f_per_ohm is not None for sweep in sweeps)
    return [
        Chart(
            "C against R",
            r_axis,
            c_axis,
            [_series(group, "r_ohm", "c_f", unit, "markers") for group in groups]
            + [_fitted_lines(group, unit) for group in groups],
            caption=f"Least-squares lines over the τ window{at_loop}."
            if fitted
            else "There is no slope, so no line is fitted.",
        ),
        Chart("C(τ)", TAU_AXIS, c_axis, [_series(group, "tau_s", "c_f", unit) for group in groups]),
        Chart(
            "R(τ)", TAU_AXIS, r_axis, [_series(group, "tau_s", "r_ohm", unit) for group in groups]
        ),
    ]


def column(points: Iterable[object], name: str, r_unit: Unit) -> list[float | None]:
    """One field of each point, with a resistance in `r_unit`. None for a point leaves a gap."""
    values = [None if point is None else getattr(point, name) for point in points]
    return list(map(r_unit.scaled, values)) if name.endswith("_ohm") else values


def _series(
    group: SweepGroup, x: str, y: str, r_unit: Unit, style: Style = "line+markers"
) -> Series:
    """One trace for the whole group, with a gap after each sweep: Plotly is slow on many traces."""
    marks = [(name, point) for name, sweep in group.sweeps for point in (*sweep.points, None)]
    crowded = len(group.sweeps) > 3
    return Series(
        group.name,
        column((point for _, point in marks), x, r_unit),
        column((point for _, point in marks), y, r_unit),
        style,
        group.colour,
        group.symbol,
        size=3.5 if crowded else 6,
        labels=[f"{name}, τ = {point.tau_s:.3g} s" if point else None for name, point in marks],
        opacity=0.55 if crowded else 1.0,
    )


def _fitted_lines(group: SweepGroup, r_unit: Unit) -> Series:
    x: list[float | None] = []
    y: list[float | None] = []
    for _, sweep in group.sweeps:
        first_s, last_s = sweep.window_s
        r_ohm = [p.r_ohm for p in sweep.points if first_s * 0.999 <= p.tau_s <= last_s * 1.001]
        if r_ohm and sweep.slope_f_per_ohm is not None and sweep.intercept_f is not None:
            ends = min(r_ohm), max(r_ohm)
            x += [*map(r_unit.scaled, ends), None]
            y += [*(sweep.slope_f_per_ohm * end + sweep.intercept_f for end in ends), None]
    opacity = 0.35 if len(group.sweeps) > 3 else 0.9
    return Series(group.name, x, y, "line", group.colour, opacity=opacity)


def render_sweep(sweep: Sweep, title: str, rig_kind: str = "none") -> str:
    """A self-contained page of one sweep. Give `rig_kind`, so that a simulated one says so."""
    figures = [
        (own.heading, with_unit(unit_of(name), getattr(sweep, name), getattr(sweep, f"u_{name}")))
        for name, own in FIGURES.items()
        if name == SLOPE or getattr(sweep, name, None) is not None
    ]
    points = Table(
        ["τ (s)", "C (F)", f"R ({MILLIOHMS.shown})", "U0 (V)", "U1 (V)", "Q (C)"],
        [
            [
                point.tau_s,
                NumberText(measured(point.c_f, point.u_c_f)),
                NumberText(in_unit(MILLIOHMS, point.r_ohm, point.u_r_ohm)),
                point.u0_v,
                point.u1_v,
                point.q_c,
            ]
            for point in sweep.points
        ],
        UNCERTAINTY,
    )
    flags = [Notice("Note", flag.message, "plain") for flag in sweep.flags]
    return render_page(
        title,
        [
            Section("", [Facts(figures, large=True), *flags]),
            Section("Curves", sweep_charts([SweepGroup("", [(title, sweep)])])),
            Section("Points", [points]),
        ],
        subtitle=fit_conditions(sweep),
        notices=kind_notices([rig_kind]),
    )


def fit_conditions(sweep: Sweep) -> str:
    """`τ window 0.01 to 10 s, reference loop 20 mΩ`."""
    window = "τ window {:.3g} to {:.3g} s".format(*sweep.window_s)
    if sweep.reference_loop_ohm is None:
        return window
    loop = f"{MILLIOHMS.scaled(sweep.reference_loop_ohm):g} {MILLIOHMS.shown}"
    return f"{window}, reference loop {loop}"
