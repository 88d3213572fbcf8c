"""Dummy loads against their twins: the reference checks of a run, and one load's own page."""

from collections import defaultdict
from collections.abc import Sequence

from bench.core.figures import FIGURES, LOAD_RESIDUALS, unit_of
from bench.core.results import CheckedPoint, LoadCheck, Verification
from bench.reports.charts import BLUE, GREY, PALETTE, RED, Axis, Band, Chart, Series
from bench.reports.notices import kind_notices
from bench.reports.page import (
    Badge,
    Block,
    Facts,
    Folded,
    Notice,
    NumberText,
    Section,
    Table,
    Verbatim,
    render_page,
)
from bench.reports.sweep import TAU_AXIS
from bench.reports.wording import counted, in_unit, moment, percent, with_unit
from bench.trends.health_results import LoadHealth

_UNITS = {"C": "F", "R": "Ω"}
_STAGES = {"opening": "Opening check", "closing": "Closing check", "alone": "Check"}
_SYMBOLS = ("circle", "diamond", "square", "triangle-up")
_MOST_CHECKS = len(_SYMBOLS)  # A batch of many trays has a check after each.


def check_badge(passed: bool) -> Badge:
    return Badge("PASSED", "good") if passed else Badge("FAILED", "bad")


def load_name(check: LoadCheck | LoadHealth) -> str:
    on_range = "" if check.current_range is None else f", range {check.current_range}"
    return f"{check.load} (slot {check.slot}{on_range})"


def _beside_twin(point: CheckedPoint, figure: str) -> tuple[float, float, float]:
    """The measured value, the twin's, and the band's half-width."""
    if figure == "C":
        return point.c_f, point.twin_c_f, point.band_c_f
    return point.r_ohm, point.twin_r_ohm, point.band_r_ohm


def _percent_of(value: float, twin: float) -> float:
    return 100 * value / twin if twin else float("nan")


def _deviation_chart(figure: str, checks: Sequence[tuple[str, LoadCheck]]) -> Chart:
    """In per cent of the twin, because on the curve itself the band is thinner than the line."""
    # One load's bands differ only by the noise of the moment, so one stands for them all.
    banded = min((check for _, check in checks), key=lambda check: check.passed).points
    widths = [
        _percent_of(band, twin) for _, twin, band in (_beside_twin(p, figure) for p in banded)
    ]
    area = Band("Twin's band", [p.tau_s for p in banded], [-w for w in widths], widths, GREY)
    crowded = len(checks) > _MOST_CHECKS
    lines: list[Series] = []
    outside: list[tuple[float, float]] = []
    for index, (name, check) in enumerate(checks):
        taus_s = [point.tau_s for point in check.points]
        rows = [_beside_twin(point, figure) for point in check.points]
        percents = [_percent_of(value - twin, twin) for value, twin, _ in rows]
        look = 0 if crowded else index
        lines.append(
            Series(
                "Checks" if crowded else name,
                taus_s,
                percents,
                colour=PALETTE[look],
                symbol=_SYMBOLS[look],
                labels=[
                    f"{name}: {v:.5g} {_UNITS[figure]}, twin {t:.5g} ± {b:.2g}" for v, t, b in rows
                ],
            )
        )
        outside += [
            (tau_s, off)
            for tau_s, off, (value, twin, band) in zip(taus_s, percents, rows, strict=True)
            if not abs(value - twin) <= band
        ]
    if outside:
        x, y = zip(*outside, strict=True)
        lines.append(Series("Outside", x, y, "markers", RED, "circle-open", size=13))
    return Chart(
        f"{load_name(checks[0][1])}: {figure}",
        TAU_AXIS,
        Axis(f"{figure} against twin (%)"),
        [area, *lines],
        height_px=220,
    )


def _curve_chart(figure: str, check: LoadCheck) -> Chart:
    taus_s = [point.tau_s for point in check.points]
    rows = [_beside_twin(point, figure) for point in check.points]
    return Chart(
        f"{figure}(τ)",
        TAU_AXIS,
        Axis(f"{figure} ({_UNITS[figure]})"),
        [
            Band("Twin", taus_s, [t - b for _, t, b in rows], [t + b for _, t, b in rows], GREY),
            Series("Twin", taus_s, [twin for _, twin, _ in rows], "dashed", GREY),
            Series("Measured", taus_s, [value for value, _, _ in rows], "markers", BLUE),
        ],
    )


def _points_table(check: LoadCheck) -> Table:
    def pair(point: CheckedPoint, figure: str) -> list[NumberText]:
        value, twin, band = _beside_twin(point, figure)
        return [NumberText(f"{value:#.5g}"), NumberText(f"{twin:#.5g} ± {band:#.2g}")]

    return Table(
        ["τ (s)", "Result", "C (F)", "Twin's C ± band (F)", "R (Ω)", "Twin's R ± band (Ω)"],
        [
            [
                point.tau_s,
                Badge("INSIDE", "good") if point.passed else Badge("OUTSIDE", "bad"),
                *pair(point, "C"),
                *pair(point, "R"),
            ]
            for point in check.points
        ],
    )


def _inside(check: LoadCheck) -> str:
    inside = sum(point.passed for point in check.points)
    return f"{inside} of {len(check.points)}" if check.points else "not swept"


def check_names(checks: Sequence[Verification]) -> list[str]:
    """A resumed run has several checks of one stage, so those are numbered."""
    stages = [check.stage for check in checks]
    return [
        _STAGES[stage] + (f" {stages[: i + 1].count(stage)}" if stages.count(stage) > 1 else "")
        for i, stage in enumerate(stages)
    ]


def _loads_table(named: Sequence[tuple[str, LoadCheck]]) -> Table:
    loop = FIGURES["loop_ohm"]
    return Table(
        ["Check", "Dummy load", "Result", "In band", "C (%)", "R (%)", loop.heading_with_unit],
        [
            [
                name,
                load_name(load),
                check_badge(load.passed),
                NumberText(_inside(load)),
                NumberText(percent(load.c_residual)),
                NumberText(percent(load.r_residual)),
                NumberText(in_unit(unit_of(loop.name), load.loop_ohm)),
            ]
            for name, load in named
        ],
        "C and R are the mean departures from the twin. "
        "The band comes from the load's tolerances and the rig's noise.",
    )


def verification_blocks(checks: Sequence[Verification], charts: bool = True) -> list[Block]:
    """The checks of one run: their results, their findings, and each load against its band."""
    named = list(zip(check_names(checks), checks, strict=True))
    blocks: list[Block] = []
    crowded = len(checks) > _MOST_CHECKS
    if crowded:
        blocks.append(f"{sum(check.passed for check in checks)} of {len(checks)} checks passed.")
    for name, check in named:
        if crowded and check.passed:
            continue
        outcome, tone = ("passed", "good") if check.passed else ("failed", "bad")
        lines = [moment(check.checked_at), *(finding.message for finding in check.findings)]
        blocks.append(Notice(f"{name} {outcome}", "\n".join(lines), tone))
    blocks += dict.fromkeys(f"Note: {note.message}" for check in checks for note in check.notes)
    loads = [(name, load) for name, check in named for load in check.loads]
    if loads:
        table = _loads_table(loads)
        blocks.append(Folded("Each load in each check", [table]) if crowded else table)
    swept = [(name, load) for name, load in loads if load.points and charts]
    by_load = defaultdict(list)
    for name, load in swept:
        by_load[load_name(load)].append((name, load))
    blocks += [_deviation_chart(figure, group) for group in by_load.values() for figure in _UNITS]
    blocks += [
        Folded(f"{name}, {load_name(load)}: the points", [_points_table(load)])
        for name, load in swept
        if not load.passed
    ]
    return blocks


def render_load_check(check: LoadCheck, rig_kind: str = "none", failure: str = "") -> str:
    """A self-contained page of one load. Give `rig_kind`, so that a simulated one says so.

    `failure` is why the test that swept it failed.
    """
    headline = Facts(
        [
            ("Result", check_badge(check.passed)),
            ("Points in band", _inside(check)),
            *((f.heading_with_unit, percent(getattr(check, f.name))) for f in LOAD_RESIDUALS),
            ("Loop", with_unit(unit_of("loop_ohm"), check.loop_ohm)),
        ],
        large=True,
    )
    sections = [Section("", [headline]), Section("Failure", [Verbatim(failure)] if failure else [])]
    if check.points:
        charts = [_deviation_chart(figure, [("Measured", check)]) for figure in _UNITS]
        charts += [_curve_chart(figure, check) for figure in _UNITS]
        sections += [Section("Against the twin", charts), Section("Points", [_points_table(check)])]
    return render_page(
        f"Dummy load {load_name(check)}",
        sections,
        subtitle=f"{counted(len(check.points), 'point')} compared with the load's twin",
        notices=kind_notices([rig_kind]),
    )
