"""Where in a trace the loop closes and opens."""

from dataclasses import dataclass

import numpy as np

from bench.core.arrays import Array, Mask
from bench.errors import InputError
from bench.estimators.capture.noise import Rest, rest_before
from bench.estimators.capture.trace import Trace, binned

MAX_PULSES = 200
TOO_MANY_PULSES = f"more than the limit of {MAX_PULSES} pulses; is this one cell's sweep?"
FEWEST_SAMPLES = 30

_BOUNCE_S = 0.025  # A loop that closes again within this time has only bounced.
_FLOWING, _STOPPED = 0.2, 0.05  # Shares of the highest current.
_ABOVE_NOISE = 5.0


@dataclass(frozen=True, eq=False)
class Short:
    """One pulse, in samples of its `trace`.

    No current flows before `close`. The loop is firmly closed from `firm` to `open`, and by
    `opened` it is open; nothing else happens before `end`. It took bins of `stride` samples to
    see the opening. `open` is None if that never shows: either the trace ends with current flowing,
    or the current had `faded` into the noise by `opened`. `r1_span_s` is that of its `Pulse`.
    """

    trace: Trace
    rest: Rest
    close: int
    firm: int
    open: int | None
    opened: int
    end: int
    stride: int = 1
    faded: bool = False
    r1_span_s: float | None = None

    def refusal(self, problem: str) -> InputError:
        return self.trace.refusal(problem, self.close)


def find_shorts(trace: Trace) -> list[Short]:
    touches = _touches(trace)
    shorts: list[Short] = []
    for touch, following in zip(touches, [*touches[1:], len(trace.i_a)], strict=True):
        idle_from = shorts[-1].opened if shorts else 0
        close = _start_of_rise(trace, idle_from, touch)
        rest = rest_before(trace, idle_from, close)
        limit = (
            following if following == len(trace.i_a) else _start_of_rise(trace, touch, following)
        )
        shorts.append(_short(trace, rest, close, touch, limit))
    return shorts


def _bounce_samples(trace: Trace) -> int:
    return max(round(_BOUNCE_S / trace.sample_s), 4)


def _touches(trace: Trace) -> list[int]:
    """The first sample of each pulse at which a large current flows."""
    i_a = trace.i_a
    half = int(np.argmax(i_a > (i_a.max() + max(i_a[0], i_a.min())) / 2))
    zero_a = float(np.median(i_a[max(half - 200, 0) : max(half, 1)]))
    peak_a = i_a.max() - zero_a
    flowing = i_a > zero_a + _FLOWING * peak_a
    changes = np.flatnonzero(flowing[1:] != flowing[:-1]) + 1
    rises, falls = changes[flowing[changes]], changes[~flowing[changes]]
    if flowing[0] or not len(rises):
        raise trace.refusal("current flows from the start; begin the record before the loop closes")
    apart = np.flatnonzero(rises[1:] - falls[: len(rises) - 1] > _bounce_samples(trace))
    # Noise carries a slowly falling current back and forth across any level, but not from zero.
    touches = [int(rises[0])] + [
        int(rises[k + 1])
        for k in apart[: 100 * MAX_PULSES]
        if np.median(i_a[max(falls[k], rises[k + 1] - 200) : rises[k + 1]])
        < zero_a + _STOPPED * peak_a
    ]
    if len(touches) > MAX_PULSES:
        raise trace.refusal(TOO_MANY_PULSES)
    return touches


def _start_of_rise(trace: Trace, earliest: int, touch: int) -> int:
    """A sample a little before the current left zero. A first touch may be too brief to count."""
    before = trace.i_a[max(earliest, touch - 20 * _bounce_samples(trace)) : touch]
    if len(before) < 2:
        return touch
    zero_a = np.median(before)
    # A rest that is mostly on one code has no median deviation, though it flickers.
    noise_a = max(1.5 * float(np.median(abs(before - zero_a))), 0.6 * trace.codes.size_a)
    raised = before > zero_a + max(6 * noise_a, 0.02 * (trace.i_a[touch] - zero_a))
    near = raised[-min(_bounce_samples(trace), len(raised) // 2) :]
    rise = len(near) - int(np.argmax(near)) if near.any() else 0
    return touch - rise - min(rise + 1, (len(before) - rise) // 4)


def _short(trace: Trace, rest: Rest, close: int, touch: int, limit: int) -> Short:
    i_a = trace.i_a[close:limit]
    stride, last, seen = _last_flowing(i_a, rest)
    if last - (touch - close) < FEWEST_SAMPLES:
        problem = f"a pulse has fewer than {FEWEST_SAMPLES} samples; record it at a higher rate"
        raise trace.refusal(problem, close)
    reach = min(_bounce_samples(trace), last // 2)
    firm = close + max(_end_of_bounce(i_a[:reach] - rest.zero_a, rest), touch - close)
    if last >= len(i_a) - 8 * stride and seen:
        return Short(trace, rest, close, firm, None, limit, limit)
    end = close + _end_of_idling(trace.u_v[close:limit], i_a, last, rest, seen)
    if not seen:
        return Short(trace, rest, close, firm, None, close + last, end, faded=True)
    first = max(last - max(min(reach, last // 3), 8 * stride), 0)
    closed = first + stride * _start_of_fall(binned(i_a[first:last], stride) - rest.zero_a)
    return Short(trace, rest, close, firm, close + closed, close + last, end, stride)


def _last_flowing(i_a: Array, rest: Rest) -> tuple[int, int, bool]:
    """The bin size used, the end of the current, and whether it ended by a step.

    A current that fades into the noise of single samples may still show a step in longer bins.
    """
    stride, last = 1, len(i_a)
    while True:
        bins = binned(i_a, stride)
        level_a = rest.threshold_a(stride, _ABOVE_NOISE)
        end = _end_of_run(bins > rest.zero_a + level_a, 2000 / stride + 8)
        if not end:
            return stride, 0 if stride == 1 else last, False
        last = end * stride
        recent = bins[max(end - max(end // 50, 6), 0) : end] - rest.zero_a
        if np.median(recent) > 2 * level_a or np.median(recent[:6]) > 4 * level_a:
            return stride, last, True
        if 4 * stride > last / 150:
            return stride, last, end >= len(bins) - 1
        stride *= 4


def _end_of_run(above: Mask, least_pause: float) -> int:
    """One past the last bin that shows current, or zero if none does.

    Among millions of samples a few are high by chance, so a lone one does not count. Nor does what
    comes after a silence longer than all the current before it.
    """
    paired = np.concatenate([[False], above[1:] & above[:-1], [False]])
    changes = np.flatnonzero(paired[1:] != paired[:-1]) + 1
    starts, ends = changes[::2], changes[1::2]
    if not len(starts):
        return 0
    pauses = np.flatnonzero(starts[1:] - ends[:-1] > np.maximum(ends[:-1] - starts[0], least_pause))
    return int(ends[pauses[0] if len(pauses) else -1])


def _end_of_bounce(i_a: Array, rest: Rest) -> int:
    """A shorting current only falls, so a sample well below a later one was not yet firm."""
    later = np.maximum.accumulate(i_a[::-1])[::-1]
    low = np.flatnonzero(i_a < 0.9 * later - rest.threshold_a(1, 2 * _ABOVE_NOISE))
    return int(low[-1]) + 1 if len(low) else 0


def _start_of_fall(bins: Array) -> int:
    """The last bin of firm contact, in bins that end where the current has stopped."""
    # Against the bins just before it, a current that only decays never falls by half.
    recent = bins[np.maximum(np.arange(len(bins)) - max(len(bins) // 8, 4), 0)]
    fallen = np.flatnonzero(bins < recent / 2)
    half = int(fallen[0]) if len(fallen) else len(bins)
    last_half = np.flatnonzero(bins > recent[min(half, len(bins) - 1)] / 2)
    settling = len(bins) - int(last_half[-1]) if len(last_half) else 1
    return max(half - settling - 1, 0)


def _end_of_idling(u_v: Array, i_a: Array, last: int, rest: Rest, seen: bool) -> int:
    """Where a charger takes hold after the pulse, as far as that shows."""
    stride = max(last // 500, 1)
    start = last + (last // 50 if seen else 0)
    busy = binned(i_a[start:], stride) < rest.zero_a - rest.threshold_a(stride, 2 * _ABOVE_NOISE)
    if not seen and len(busy):
        volts = binned(u_v[start:], stride)
        busy |= volts > volts[:8].mean() + max(0.005 * rest.u0_v, 8 * rest.noise_v / stride**0.5)
    busy[:-1] &= busy[1:]
    return start + stride * max(int(np.argmax(busy)) - 2, 0) if busy.any() else len(i_a)
