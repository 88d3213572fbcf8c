"""What the probes pick up besides the cell: mains hum, and lone spikes."""

from dataclasses import replace

import numpy as np

from bench.core.arrays import Array, Mask
from bench.estimators.capture.shorts import Short
from bench.estimators.capture.trace import PIECE, Trace, binned
from bench.estimators.hum import MAINS_HZ

_OFF_NOMINAL_HZ = 0.3
_BIN_S = 5e-4
_LONGEST_S = 60.0  # The mains' phase wanders too far in a longer record.
_QUIETER = 0.8  # The most of the rest's variance that may be left, for hum to count as found.
_SPIKE = 0.12  # Of the channel's span.
_MOST_SPIKES = 50


def without_hum(short: Short) -> Trace | None:
    """This pulse alone, less the mains' fundamental. None unless the rest before it shows some."""
    trace = short.trace
    start = max(short.rest.idle_from, short.close - round(_LONGEST_S / 4 / trace.sample_s))
    bin_s = np.clip((short.close - start) * trace.sample_s / 24, _BIN_S / 5, _BIN_S)
    stride = max(int(bin_s / trace.sample_s), 1)
    length_s, resting = (short.end - start) * trace.sample_s, (short.close - start) // stride
    if trace.sample_s > 4 * _BIN_S or resting < 12 or not 3 / min(MAINS_HZ) < length_s < _LONGEST_S:
        return None
    channels = [values[start : short.end] for values in (trace.i_a, trace.u_v)]
    hums = [_hum(binned(values, stride), stride, trace.sample_s, resting) for values in channels]
    if not any(hums):
        return None
    time_s = np.arange(short.end - start, dtype=np.float64) * trace.sample_s
    i_a, u_v = (
        v - _wave(time_s, *hum) if hum else v for v, hum in zip(channels, hums, strict=True)
    )
    return replace(trace, start_s=trace.start_s + start * trace.sample_s, i_a=i_a, u_v=u_v)


def _hum(bins: Array, stride: int, sample_s: float, resting: int) -> tuple[float, complex] | None:
    time_s = (np.arange(len(bins)) * stride + (stride - 1) / 2) * sample_s
    fits = [_fit_hum(time_s, bins, nominal_hz) for nominal_hz in MAINS_HZ]
    left = [np.var(bins[:resting] - _wave(time_s[:resting], *fit)) for fit in fits]
    is_found = min(left) < _QUIETER * (1 - 6 / resting) * np.var(bins[:resting])
    return fits[int(np.argmin(left))] if is_found else None


def _wave(time_s: Array, frequency_hz: float, phasor: complex) -> Array:
    return np.asarray(abs(phasor) * np.cos(2 * np.pi * frequency_hz * time_s + np.angle(phasor)))


def _fit_hum(time_s: Array, bins: Array, nominal_hz: float) -> tuple[float, complex]:
    """The frequency and phasor, from stretches of two periods on which the signal is smooth.

    Each stretch is fitted with a polynomial and a sine. One that holds an edge or a fast decay
    fits badly, and so has next to no weight.
    """
    length = round(2 / nominal_hz / (time_s[1] - time_s[0]))
    stretches = np.lib.stride_tricks.sliding_window_view(bins, length)[:: length // 2]
    starts_s = time_s[:: length // 2][: len(stretches)]
    angles = 2 * np.pi * nominal_hz * (time_s[:length] - time_s[0])
    smooth = np.polynomial.legendre.legvander(np.linspace(-1, 1, length), 3)
    design = np.column_stack([np.cos(angles), -np.sin(angles), smooth])
    terms = stretches @ np.linalg.pinv(design).T
    scatter = np.var(stretches - terms @ design.T, axis=1)
    weights = np.maximum(scatter, np.quantile(scatter, 0.25) + 1e-30) ** -2.0
    shares = (terms[:, 0] + 1j * terms[:, 1]) * weights / weights.sum()

    def phasor(frequency_hz: float) -> complex:
        return complex(shares @ np.exp(-2j * np.pi * frequency_hz * starts_s))

    steps = 1 + 2 * round(30 * _OFF_NOMINAL_HZ * time_s[-1])
    tried_hz = nominal_hz + _OFF_NOMINAL_HZ * np.linspace(-1, 1, steps) * (steps > 1)
    best_hz = float(max(tried_hz, key=lambda frequency_hz: abs(phasor(frequency_hz))))
    return best_hz, phasor(best_hz)


def remove_spikes(trace: Trace) -> None:
    """Mend, in place, the samples of current that stand out alone.

    A contact that closes or opens for one sample is no spike: the voltage shows it too.
    """
    i_a, u_v = trace.i_a, trace.u_v
    least_a = _SPIKE * np.ptp(i_a)
    spikes: list[int] = []
    for start in range(0, len(i_a) - 2, PIECE):
        piece = i_a[start : start + PIECE + 2]
        if np.ptp(piece) > least_a:
            spikes += (start + 1 + np.flatnonzero(_stands_alone(piece, least_a))).tolist()
    if not 0 < len(spikes) <= _MOST_SPIKES:
        return
    ohms = np.ptp(u_v) / np.ptp(i_a)
    for at in spikes:
        bend_a, bend_v = (np.diff(values[at - 1 : at + 2], 2)[0] for values in (i_a, u_v))
        if -bend_v / bend_a < ohms / 5:
            i_a[at] += bend_a / 2


def _stands_alone(values: Array, least: float) -> Mask:
    steps = np.diff(values)
    return np.asarray((abs(steps[1:]) > least) & (abs(steps[1:] + steps[:-1]) < abs(steps[1:]) / 4))
