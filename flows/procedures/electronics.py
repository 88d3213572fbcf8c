"""Measuring the flaws of a rig's electronics, on its dummy loads.

A test gives None if this rig cannot make it, and raises `MeasurementError` if the load is faulty.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial

import numpy as np
from numpy.polynomial import Polynomial

from bench.core.points import Finding
from bench.errors import MeasurementError
from bench.estimators.edges import find_edges
from bench.estimators.flaws import with_flaws
from bench.quality import electronics as flaws
from bench.quality.electronics import Size
from bench.quality.evaluation import flaws_of
from drivers.protocols import Ratings, Rig, Short
from flows.procedures.cell.charging import REVERSED_V, bring_between
from flows.procedures.cell.plan_check import rig_limit_a
from flows.procedures.cell.survey import finest_range, loop_of, probe
from flows.procedures.dummy_loads import (
    FILL,
    check_load,
    half_charged,
    largest_load,
    range_for,
    taus_of,
)

_TIMEOUT_S = 300.0
_CLOSINGS = 6
_UNEVEN_COUNTS = 1.2
_UNSEEN_RISE_S = 15e-6
_SETTLED_S = 0.25
_SLOWLY_S = 3.0
_STAIRS, _LONGEST_STAIR_S = 16, 30.0


def leakage(rig: Rig) -> Size | None:
    leak_a = rig.bus_leak_a()
    return None if leak_a is None else Size(flaws.LEAKAGE, leak_a)


def hum(rig: Rig) -> Size:
    """With a load on the sense leads, as they are in a measurement."""
    with rig.connected(largest_load(rig.file), Ratings(rig_limit_a(rig.spec, rig.design))):
        rig.use_range(len(rig.ranges_a) - 1)
        rig.wait(1.0)  # A load that still moves would pass for hum.
        return Size(flaws.HUM, rig.hum_steps() / _steps_a_count(rig))


def _steps_a_count(rig: Rig) -> float:
    """The limits are in counts of a 12-bit converter, however fine the rig's own steps are."""
    return max(rig.design.highest_v / 4096 / rig.station.scale.volts_per_count, 1.0)


def inductance(rig: Rig) -> Size | None:
    """The amplifiers delay both edges alike, and L/R the closing one alone. A relay hides that."""
    if rig.spec.short_switch == "relay":
        return None
    with half_charged(rig, largest_load(rig.file)) as peak_a:
        pulse = _probe(rig, peak_a).pulse
    edges = find_edges(pulse)
    if edges.bounce_s or not edges.opening:
        return None
    rise_s = (edges.closing.t_s - pulse.close_s) - (edges.opening.closed.t_s - pulse.open_s)
    if rise_s > _UNSEEN_RISE_S and not edges.closed[0].rising:
        return None  # The edge is late by a brief bounce.
    return Size(flaws.INDUCTANCE, max(rise_s, 0.0) * pulse.u0_v / edges.closing.i_a.value)


def _probe(rig: Rig, peak_a: float) -> Short:
    rig.use_range(finest_range(rig.ranges_a, peak_a / FILL))
    return probe(rig)


def _loop_ohm(rig: Rig, high_v: float, peak_a: float) -> tuple[float, float]:
    """With its doubt. Each is from about the same voltage, so most of the other flaws cancel."""
    rig.use_range(0)
    bring_between(rig, 0.9 * high_v, high_v, _TIMEOUT_S)
    probed = _probe(rig, peak_a)
    loop_ohm, rest = loop_of(probed), probed.rest
    step_v = (rest.resolution_v + loop_ohm * rest.resolution_a) * _steps_a_count(rig)
    return loop_ohm, _UNEVEN_COUNTS * step_v / float(probed.pulse.windows[-1].i_a[0])


def contact_scatter(rig: Rig) -> Size:
    loops = []
    with half_charged(rig, largest_load(rig.file)) as peak_a:
        high_v = rig.measure(0.02).u_v
        for _ in range(_CLOSINGS):
            rig.reconnect()
            loops.append(_loop_ohm(rig, high_v, peak_a))
    loops_ohm, doubts_ohm = zip(*loops, strict=True)
    return Size(flaws.SCATTER, float(np.ptp(loops_ohm)), max(doubts_ohm))


def contact_settling(rig: Rig) -> Size:
    """The loop of a relay that has just closed, against that after a longer pulse."""
    length_s = max(_SETTLED_S, rig.spec.shortest_tau_s)
    with half_charged(rig, largest_load(rig.file)) as peak_a:
        high_v = rig.measure(0.02).u_v
        rig.reconnect()
        fresh_ohm, doubt_ohm = _loop_ohm(rig, high_v, peak_a)
        rig.arm([length_s], length_s)
        rig.measure(0.02)
        rig.short("probe")
        settled_ohm = _loop_ohm(rig, high_v, peak_a)[0]
    return Size(flaws.SETTLING, max(fresh_ohm - settled_ohm, 0.0), doubt_ohm)


def nonlinearity(rig: Rig) -> Size:
    """The voltage channel against a staircase of the charger, whose set-point is a duty cycle."""
    top_v, loads = rig.spec.reference_u0_v, rig.file.loads
    slot = min(loads, key=lambda slot: loads[slot].farads)
    set_v, read_v = np.linspace(top_v / _STAIRS, top_v, _STAIRS), []
    step_v = rig.station.scale.volts_per_count * _steps_a_count(rig)
    with rig.connected(slot, Ratings.of_dummy_load(rig.spec, rig.design)):
        for _ in range(3):  # A load that recovered above a stair would not follow the charger.
            bring_between(rig, REVERSED_V, set_v[0] / 8, _TIMEOUT_S)
            rig.wait(1.0)
        for stair_v in set_v:
            rig.charge(stair_v)
            seen_v, until_s = [-top_v, rig.measure(0.2).u_v], rig.clock.now_s() + _LONGEST_STAIR_S
            while seen_v[-1] - seen_v[-2] > step_v / 2 and rig.clock.now_s() < until_s:
                seen_v.append(rig.measure(0.2).u_v)
            read_v.append(seen_v[-1])
    if np.ptp(read_v) < np.ptp(set_v) / 2:
        raise MeasurementError("charger", "the dummy load does not follow the charger")
    off_v = abs(read_v - Polynomial.fit(set_v, read_v, 1)(set_v)).max()
    return Size(flaws.nonlinearity_of(rig.spec), float(off_v / step_v), 0.5)


def absorption(rig: Rig) -> Size:
    """How much further C rises, against the twin, when the load's sweep goes on for seconds."""
    slot = largest_load(rig.file)
    emptied_s, current_range = 1.5 * taus_of(rig.file, slot)[-1], range_for(rig, slot)
    outcome = check_load(rig, slot, current_range, taus_s=(emptied_s, emptied_s + _SLOWLY_S))
    if outcome.curve is None:
        raise MeasurementError(outcome.faults[0].cause, outcome.faults[0].message)
    early, late = (point.c_f / point.twin_c_f for point in outcome.check.points)
    of_rig = flaws_of(rig.spec, rig.station.scale, current_range)
    covariance = with_flaws(outcome.curve, of_rig, stepped=False).covariance
    assert covariance is not None
    change = np.array([-1, 1]) / [point.c_f for point in outcome.curve.points]
    doubt = 3 * float(np.sqrt(change @ covariance[:2, :2] @ change))
    return Size(flaws.ABSORPTION, max(late / early - 1, 0.0), doubt)


TESTS: dict[str, Callable[[Rig], Size | None]] = {
    "leakage": leakage,
    "hum": hum,
    "inductance": inductance,
    "contact_scatter": contact_scatter,
    "contact_settling": contact_settling,
    "absorption": absorption,
    "nonlinearity": nonlinearity,
}


def beyond_limits(rig: Rig, names: Iterable[str] = TESTS) -> list[Finding]:
    """What is found by the tests that can be made."""
    found = []
    for name in names:
        with suppress(MeasurementError):
            size = rig.retrying(partial(TESTS[name], rig))
            found += size.findings if size else []
    return found
