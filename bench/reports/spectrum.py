"""A spectrum as a page: Nyquist, C against R, C(τ), R(τ) and residuals, with pulses laid over."""

from collections.abc import Sequence
from dataclasses import replace

from bench.core.figures import SLOPE, Unit, unit_of
from bench.core.points import Point
from bench.estimators.spectrum import SpectrumFigures, SpectrumPoint, clear_of_leads_s
from bench.reports.charts import BLUE, GREY, PALETTE, Axis, Band, Chart, Series
from bench.reports.page import Facts, Folded, Notice, Section, Table, render_page
from bench.reports.sweep import TAU_AXIS, column, resistance_unit
from bench.reports.wording import number, with_unit

_SPECTRUM, _PULSES = "Spectrum, τ = 1/ω", "Shorting pulses"
_WARNINGS = ("drifting", "erratic")


def render_spectrum(figures: SpectrumFigures, title: str, pulses: Sequence[Point] = ()) -> str:
    """A self-contained page of one spectrum."""
    # One wild point would set the scale of every plot.
    wild_hz = set(figures.wild_hz)
    sound = replace(
        figures, points=tuple(p for p in figures.points if p.frequency_hz not in wild_hz)
    )
    unit, farads = resistance_unit(p.r_ohm for p in sound.points), unit_of("c_total_f")
    facts = [
        ("Slope", with_unit(unit_of(SLOPE), figures.slope_f_per_ohm, figures.u_slope_f_per_ohm)),
        ("C at the lowest frequency", with_unit(farads, figures.c_total_f, figures.u_c_total_f)),
        ("R1", with_unit(unit, figures.r1_ohm, figures.u_r1_ohm)),
    ]
    if figures.c_grid_f is not None:
        c_grid = with_unit(farads, figures.c_grid_f, figures.u_c_grid_f)
        facts.insert(2, ("C at the part's longest τ", c_grid))
    points = Table(
        ["f (Hz)", "τ (s)", "C (F)", f"R ({unit.shown})", f"−Im Z ({unit.shown})"],
        [
            [p.frequency_hz, p.tau_s, p.c_f, p.r_ohm * unit.factor, -p.z_imag_ohm * unit.factor]
            for p in figures.points
        ],
        "There is no C where the cell is inductive.",
    )
    taus_s = figures.taus_s
    flags = [
        Notice("Warning", flag.message)
        if flag.cause in _WARNINGS
        else Notice("Note", flag.message, "plain")
        for flag in figures.flags
    ]
    charts = [*_nyquist(sound, unit), *_curves(sound, pulses, unit), *_residuals(figures)]
    return render_page(
        title,
        [
            Section("", [Facts(facts, large=True), *flags]),
            Section("Curves", charts),
            Section("Points", [Folded(f"{len(figures.points)} frequencies", [points])]),
        ],
        subtitle=f"τ window {taus_s[0]:.3g} to {taus_s[-1]:.3g} s" if taus_s else "",
    )


def _labels(points: Sequence[SpectrumPoint]) -> list[str]:
    return [f"{p.frequency_hz:.4g} Hz, τ = {p.tau_s:.3g} s" for p in points]


def _nyquist(figures: SpectrumFigures, unit: Unit) -> list[Chart]:
    """The whole spectrum; and its knee, where a capacitor's tail would hide that."""
    widest_ohm = max((p.r_ohm for p in figures.points), default=0.0)
    knee = tuple(p for p in figures.points if abs(p.z_imag_ohm) <= 2 * p.r_ohm)
    views = [("Nyquist", figures.points)]
    if len(knee) >= 3 and max(abs(p.z_imag_ohm) for p in figures.points) > 4 * widest_ohm:
        views.append(("Nyquist, at the knee", knee))
    return [
        Chart(
            title,
            Axis(f"Re Z ({unit.shown})"),
            Axis(f"−Im Z ({unit.shown})"),
            [
                Series(
                    "",
                    [p.r_ohm * unit.factor for p in points],
                    [-p.z_imag_ohm * unit.factor for p in points],
                    labels=_labels(points),
                )
            ],
            caption="The two axes have different scales.",
        )
        for title, points in views
    ]


def _curves(figures: SpectrumFigures, pulses: Sequence[Point], unit: Unit) -> list[Chart]:
    # Next to resonance the apparent C is huge, and would flatten all the rest.
    most_f = 2 * (figures.c_total_f or float("inf"))
    clear_s = clear_of_leads_s(figures.points)
    capacitive = [p for p in figures.points if p.c_f is not None and p.c_f <= most_f]
    points = [p for p in capacitive if p.tau_s >= clear_s]
    cut = (
        f"Without τ under {clear_s:.2g} s, where the leads' inductance raises C." if clear_s else ""
    )

    def series(x: str, y: str) -> list[Series]:
        name = _SPECTRUM if pulses else ""
        own = Series(
            name,
            column(points, x, unit),
            column(points, y, unit),
            colour=BLUE,
            labels=_labels(points),
        )
        laid_over = Series(
            _PULSES,
            column(pulses, x, unit),
            column(pulses, y, unit),
            colour=PALETTE[1],
            symbol="diamond",
            labels=[f"τ = {p.tau_s:.3g} s" for p in pulses],
        )
        return [own, laid_over] if pulses else [own]

    r_axis, c_axis = Axis(f"R ({unit.shown})"), Axis("C (F)")
    return [
        Chart("C against R", r_axis, c_axis, series("r_ohm", "c_f") + _fitted_line(figures, unit)),
        Chart("C(τ)", TAU_AXIS, c_axis, series("tau_s", "c_f"), caption=cut),
        Chart("R(τ)", TAU_AXIS, r_axis, series("tau_s", "r_ohm")),
    ]


def _fitted_line(figures: SpectrumFigures, unit: Unit) -> list[Series]:
    slope, intercept, taus_s = figures.slope_f_per_ohm, figures.intercept_f, figures.taus_s
    r_ohm = [p.r_ohm for p in figures.points if taus_s and taus_s[0] <= p.tau_s <= taus_s[-1]]
    if slope is None or intercept is None or not r_ohm:
        return []
    ends = min(r_ohm), max(r_ohm)
    x, y = [end * unit.factor for end in ends], [slope * end + intercept for end in ends]
    return [Series("Fitted line", x, y, "dashed", GREY)]


def _residuals(figures: SpectrumFigures) -> list[Chart]:
    if figures.kk_residual is None or figures.kk_noise is None:
        return []
    rows = figures.residuals
    f_hz = [row.frequency_hz for row in rows]
    edge = [200 * row.noise for row in rows]
    return [
        Chart(
            "Kramers-Kronig residuals",
            Axis("f (Hz)", "log"),
            Axis("Z − fit (% of |Z|)"),
            [
                Band("Twice the noise", f_hz, [-high for high in edge], edge, GREY),
                Series("Re Z", f_hz, [100 * row.real for row in rows], colour=BLUE),
                Series(
                    "Im Z",
                    f_hz,
                    [100 * row.imag for row in rows],
                    colour=PALETTE[1],
                    symbol="square",
                ),
            ],
            caption=(
                f"The residuals are {number(100 * figures.kk_residual, 2)} % rms, and the noise is "
                f"{number(100 * figures.kk_noise, 2)} %. Noise scatters about zero; drift "
                "leaves a run of points on one side."
            ),
            wide=True,
        )
    ]
