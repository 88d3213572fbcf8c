"""The sweep that a cell's captured pulses make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bench.core.points import Curve, Finding
from bench.core.pulse import Pulse
from bench.errors import InputError, MeasurementError
from bench.estimators.capture.checks import check_pulse
from bench.estimators.capture.cleaning import clean, shorts_in
from bench.estimators.capture.shorts import MAX_PULSES, TOO_MANY_PULSES, Short
from bench.estimators.capture.trace import Trace
from bench.estimators.capture.uncertainty import curve_with_edge_errors, with_converter
from bench.estimators.capture.windows import earliest_checkpoint_s, pulse_of
from bench.estimators.smoothing import FEWEST_BINS

_PER_DECADE = 4
_SAME_TAU = 0.02
_SAME_U0 = 0.02
_TAIL_SAMPLES = 20


@dataclass(frozen=True)
class Capture:
    """A curve, and whether it came from one pulse or from one for each τ."""

    curve: Curve
    mode: str


def capture_of(
    traces: Sequence[Trace],
    single: bool | None = False,
    taus_s: Sequence[float] = (),
    u_ratio: float = 0.0,
    r1_span_s: float | None = None,
) -> Capture:
    """One point for each pulse; or, if `single`, the longest pulse's point at each of `taus_s`.

    With `single` None, a lone pulse gives the whole sweep. With no `taus_s`, there are four in
    each decade. `u_ratio` is the relative uncertainty of the current's scale over the voltage's.
    """
    shorts = [short for trace in traces for short in shorts_in(trace)]
    if len(shorts) > MAX_PULSES:
        raise InputError(TOO_MANY_PULSES)
    shorts.sort(key=lambda short: (short.faded, _length_s(short)))
    if single is None or (len(shorts) == 1 and _is_cut(shorts[0])):
        single = len(shorts) == 1
    if single:
        shorts = [max(shorts, key=_length_s)]
    cleaned = [clean(short) for short in shorts]
    shorts = [replace(each.short, r1_span_s=r1_span_s) for each in cleaned]
    for short in shorts:
        needed_s = (short.firm - short.close + 2 * FEWEST_BINS) * short.trace.sample_s
        if r1_span_s and needed_s > r1_span_s:
            raise short.refusal(
                "the edge is too slow, or has too few samples, for the part's r1_rule"
            )
    flags = [flag for each in cleaned for flag in each.flags]
    flags += [flag for short in shorts for flag in check_pulse(short)]
    flags += _unseen(shorts) + _unequal(shorts)
    if single:
        curve = (
            _at_given_taus(shorts[0], taus_s, u_ratio)
            if taus_s
            else _on_regular_grid(shorts[0], u_ratio)
        )
        sources = [shorts[0]] * len(curve.points)
    else:
        planned = taus_s if len(taus_s) == len(shorts) else [None] * len(shorts)
        pulses = [_whole(short, tau_s) for short, tau_s in zip(shorts, planned, strict=True)]
        curve = curve_with_edge_errors(pulses, [short.trace for short in shorts], u_ratio)
        lengths_s = [min(pulse.taus_s[-1], pulse.open_s) for pulse in pulses]
        sources = [shorts[at] for at in np.argsort(lengths_s)]
    curve = with_converter(curve, sources, stepped=not single)
    u_relative = max(each.u_relative for each in cleaned)
    curve = curve.widened(np.diag((u_relative * curve.figures) ** 2))
    flags = list(dict.fromkeys([*flags, *curve.flags]))
    return Capture(replace(curve, flags=tuple(flags)), "single" if single else "stepped")


def _is_cut(short: Short) -> bool:
    return short.open is None and not short.faded


def _length_s(short: Short) -> float:
    """How long the loop was closed; or may have been, since an empty cell reads the same open."""
    if short.open is not None:
        return (short.opened - short.close) * short.trace.sample_s
    return (0.995 * (short.end - short.firm) - _TAIL_SAMPLES) * short.trace.sample_s


def _last_tau_s(short: Short) -> float:
    """For a pulse with no opening edge. Going on long after the current only adds up its offset."""
    twice_s = 2 * (short.opened - short.close) * short.trace.sample_s
    return float(f"{min(twice_s, 0.995 * _length_s(short)):.3g}")


def _whole(short: Short, planned_s: float | None) -> Pulse:
    if _is_cut(short):
        problem = "the record ends before the loop opens; record the whole pulse"
        raise short.refusal(f"{problem}, or give --mode single")
    checkpoints_s = []
    if short.faded:
        flowed_s = (short.opened - short.close) * short.trace.sample_s
        if planned_s is None or not 0.8 * flowed_s < planned_s <= _length_s(short):
            planned_s = _last_tau_s(short)
        checkpoints_s.append(planned_s)
    pulse = pulse_of(short, checkpoints_s)
    _own_curve(short, pulse, 0.0)
    return pulse


def _on_regular_grid(short: Short, u_ratio: float) -> Curve:
    """At all the τ of a regular grid that the pulse can give."""
    last_s = _length_s(short) if short.open else _last_tau_s(short)
    first_s = max(earliest_checkpoint_s(short), min(0.01, last_s / 10))
    taus_s = _grid(first_s, 0.85 * last_s) + ([] if short.open else [last_s])
    while len(taus_s) > 1:
        try:
            return _own_curve(short, pulse_of(short, taus_s), u_ratio)
        except InputError:  # At the shortest τ the voltage may fall by less than its noise.
            taus_s = taus_s[1:]
    return _own_curve(short, pulse_of(short, taus_s), u_ratio)


def _at_given_taus(short: Short, taus_s: Sequence[float], u_ratio: float) -> Curve:
    first_s, last_s = earliest_checkpoint_s(short), _length_s(short)
    if min(taus_s) < first_s or max(taus_s) > last_s * (1 + (_SAME_TAU if short.open else 0)):
        problem = f"this pulse gives τ from {first_s:.3g} to {last_s:.3g} s only"
        raise short.refusal(f"{problem}; ask for those with --tau, or record it anew")
    if short.open:  # The opening itself gives a τ that is the pulse's own length.
        last_s = (1 - _SAME_TAU) * (short.open - short.firm) * short.trace.sample_s
    pulse = pulse_of(short, [tau_s for tau_s in taus_s if tau_s <= last_s])
    return _first_points(_own_curve(short, pulse, u_ratio), len(taus_s))


def _grid(first_s: float, last_s: float) -> list[float]:
    low, high = (_PER_DECADE * np.log10(end_s) for end_s in (first_s, last_s))
    steps = range(int(np.ceil(low - 0.01)), int(np.floor(high)) + 1)
    return [float(f"{10 ** (step / _PER_DECADE):.6g}") for step in steps]


def _first_points(curve: Curve, count: int) -> Curve:
    """Without the point at the pulse's own length, if that is longer than any τ asked for."""
    total = len(curve.points)
    if total <= count or curve.covariance is None:
        return curve
    kept = [*range(count), *range(total, total + count), -2, -1]
    return replace(
        curve, points=curve.points[:count], covariance=curve.covariance[np.ix_(kept, kept)]
    )


def _own_curve(short: Short, pulse: Pulse, u_ratio: float) -> Curve:
    """The curve of one pulse, or a refusal that says which pulse is at fault."""
    try:
        curve = curve_with_edge_errors([pulse], [short.trace], u_ratio)
    except MeasurementError as error:
        raise short.refusal(str(error)) from None
    for flag in (flag for flag in curve.flags if flag.cause == "clipping"):
        raise short.refusal(f"{flag.message}; such a pulse cannot be used")
    return curve


def _unseen(shorts: Sequence[Short]) -> list[Finding]:
    message = "the current faded into the noise, so the pulse's true length does not show"
    return [short.trace.finding("opening_unseen", message) for short in shorts if short.faded]


def _unequal(shorts: Sequence[Short]) -> list[Finding]:
    u0_v = [short.rest.u0_v for short in shorts]
    if np.ptp(u0_v) <= _SAME_U0 * max(u0_v):
        return []
    message = f"the pulses start from {min(u0_v):.3g} to {max(u0_v):.3g} V, and not from one U0"
    return [Finding("u0_differs", message)]
