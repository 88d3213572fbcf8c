"""Judging a measurement against a part's limits."""

from collections.abc import Sequence

from bench.core.figures import figure_named
from bench.core.measurement import Measurement
from bench.core.results import Limit, Verdict

COVERAGE = 2.0
"""A figure within this many standard uncertainties of a limit, on either side, is MARGINAL."""

OTHER_CONDITIONS, NOT_MEASURED = "other_conditions", "not_measured"

UNTRUSTED = frozenset(
    {"r1_drift", "clipping", "dropout", "loop_too_high", "loop_too_low", "wrong_u0", "slow_switch"}
)
"""Flags which say that the figures may be wrong by more than their uncertainty."""

UNFIT_TO_JUDGE = UNTRUSTED | {
    *(OTHER_CONDITIONS, NOT_MEASURED),
    *("unsettled", "u0_differs", "zero_clipped", "coarse", "slow_rate", "unsteady"),
    *("current_differs", "current_varies", "current_contradicts", "hold_unseen"),
    *("time_in_doubt", "table_skipped", "columns_disagree"),
    *("drifting", "erratic", "grid_not_covered"),
}
"""With these too, a record may be worth a look, but no limit can be held against it."""

_WORST_FIRST = (Verdict.ERROR, Verdict.FAIL, Verdict.MARGINAL, Verdict.PASS)


def judge(measured: Measurement, limits: Sequence[Limit]) -> tuple[Verdict, tuple[str, ...]]:
    """The worst outcome over the limits, and a reason for each limit that was not plainly met."""
    barred = UNFIT_TO_JUDGE if limits else UNTRUSTED
    if doubts := tuple(flag.message for flag in measured.flags if flag.cause in barred):
        return Verdict.ERROR, doubts
    if not limits:
        return Verdict.UNJUDGED, ()
    outcomes = [
        _judge_figure(limit, measured.value(limit.figure), measured.value(f"u_{limit.figure}"))
        for limit in limits
    ]
    outcomes.sort(key=lambda outcome: _WORST_FIRST.index(outcome[0]))
    return outcomes[0][0], tuple(reason for _, reason in outcomes if reason)


def _judge_figure(
    limit: Limit, value: float | None, uncertainty: float | None
) -> tuple[Verdict, str | None]:
    judged = figure_named(limit.figure)
    name, factor = judged.term, judged.shown_factor
    if value is None or uncertainty is None:
        return Verdict.FAIL, f"the cell has no {name} to set against its limit"
    margins = []
    if limit.min is not None:
        margins.append((value - limit.min, "below", f"the minimum of {limit.min * factor:g}"))
    if limit.max is not None:
        margins.append((limit.max - value, "above", f"the maximum of {limit.max * factor:g}"))
    margin, side, bound = min(margins)
    figure = f"{name} {_rounded(value * factor, 4)} {judged.shown_unit}".strip()
    reach = COVERAGE * uncertainty
    if margin >= reach:
        return Verdict.PASS, None
    if margin < -reach:
        return Verdict.FAIL, f"{figure} is {side} {bound}"
    within = f"within its uncertainty (±{_rounded(reach * factor, 2)})"
    return Verdict.MARGINAL, f"{figure} is {within} of {bound}"


def _rounded(value: float, digits: int) -> str:
    """340, and not 3.4e+02."""
    return f"{float(f'{value:.{digits}g}'):g}"
