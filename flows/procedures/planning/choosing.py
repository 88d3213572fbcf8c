"""Choosing how a rig sweeps a cell, or saying what the rig would need."""

from dataclasses import dataclass, replace
from math import hypot, log10
from statistics import median

import numpy as np

from bench.core.measurement import Sweep
from bench.core.results import Limit
from bench.errors import InputError, MeasurementError
from bench.networks.circuit import Circuit
from bench.networks.impedance import impedance
from bench.networks.modes import modes_of
from bench.networks.twin import short_circuit, solve_short
from bench.quality.calibration import calibrations_of
from bench.specs.plan import LONGEST_R1_SPAN_S, R1_SPAN_SHARE, Grid, SweepPlan
from bench.tables.numbers import rounded_down, rounded_up
from drivers.access import RigAccess
from flows.procedures.cell import min_v
from flows.procedures.cell.plan_check import LOOP_MARGIN, rig_limit_a
from flows.procedures.cell.survey import finest_range
from flows.procedures.planning.first_limits import first_limits, slope_doubt
from flows.procedures.planning.foresight import Bench
from flows.procedures.planning.known import KnownCell
from flows.procedures.planning.request import Request
from flows.procedures.planning.rig_needs import check_switch, refusal, require_range

_U0_SHARE = 0.93  # Of the rated voltage: room for the charger's error, and to top up quickly.
_LEAST_U0 = 0.8  # Of that. At a lower U0, a real cell's figures are no longer its usual ones.
_U0_ERROR = 1.02
_WIRING_OHM = 0.01
_LONGEST_S, _POINTS_A_DECADE = 100.0, 4
_LAST_TAUS = (10, 5, 2)  # Times the cell's R·C: the longest that `min_v` allows is taken.
_R1_SPANS_S = (0.0005, 0.001, 0.002, 0.004)
_LEAST_FALL, _LEAST_GUESSED_FALL = 8, 14  # In steps of the voltage, at the shortest τ.
_NOISY = 1.15  # A longer span has to beat the slope's uncertainty by this.
_R1_WEIGHT = 0.25  # Its limit is far wider than the slope's.
_COOLINGS = 4  # Times a warm resistor's time constant, before each pulse.


@dataclass(frozen=True)
class Choice:
    """A plan, and what it should give. The times are one cell's from empty, without the checks."""

    plan: SweepPlan
    limits: tuple[Limit, ...]
    predicted: Sweep
    peak_current_a: float
    min_loop_ohm: float
    loop_heat_j: float
    rig_time_alone_s: float
    rig_time_in_tray_s: float
    tray_cells: int
    notes: tuple[str, ...]


def choose(access: RigAccess, cell: KnownCell, request: Request) -> Choice:
    """Raises `InputError`, with the remedy, if the rig cannot measure this cell as it is."""
    return _Chooser(access, cell, request).choice()


def _time_constant_s(circuit: Circuit, u0_v: float) -> float:
    """R·C where the cell turns from a resistor into a capacitor: −Im Z = Re Z."""
    taus_s = np.geomspace(0.01, 1000, 101)
    z_ohm = impedance(circuit, 1 / taus_s, u0_v)
    if not (capacitive := -z_ohm.imag >= z_ohm.real).any():
        raise InputError.at(
            circuit.label, "is no capacitor at any τ up to 1000 s; check its values"
        )
    return float(taus_s[np.argmax(capacitive)])


def _grid(first_s: float, last_s: float) -> Grid:
    points = 1 + round(_POINTS_A_DECADE * log10(last_s / first_s))
    return Grid.model_validate({"from": first_s, "to": last_s, "points": points})


def _bench(access: RigAccess, loop_ohm: float | None) -> Bench:
    rig = access.file
    calibrations = [
        c for c in calibrations_of(rig) if len(c.u_ratio) == len(access.design.ranges_a)
    ]
    measured = calibrations[-1].loop_ohm.values() if calibrations else ()
    least_ohm = rig.spec.least_loop_ohm
    if loop_ohm is not None and loop_ohm < least_ohm:
        raise InputError(f"--loop-ohm: the loop of rig {rig.spec.name} is at least {least_ohm:g} Ω")
    usual_ohm = max(least_ohm, median(measured or [rig.spec.shunt_ohm + _WIRING_OHM]))
    scale = calibrations[-1].scale if calibrations else access.design.scale
    return Bench(rig.spec, access.design, scale, loop_ohm or float(f"{usual_ohm:.3g}"))


class _Chooser:
    def __init__(self, access: RigAccess, cell: KnownCell, request: Request) -> None:
        self._rig, self._cell, self._request = access.file, cell, request
        self._spec, self._bench = access.file.spec, _bench(access, request.loop_ohm)
        self._limit_a = min(request.max_current_a, rig_limit_a(self._spec, access.design))
        self._notes = list(cell.notes)

    def choice(self) -> Choice:
        bench, circuit, u0_v = self._bench, self._cell.circuit, self._usual_u0_v()
        rc_s = _time_constant_s(circuit, u0_v)
        plans = [self._plan(u0_v, rc_s, times) for times in _LAST_TAUS]
        needs = [self._loop_needed(plan) for plan in plans]
        fitting = [
            plan for plan, ohm in zip(plans, needs, strict=True) if ohm <= self._sure_loop_ohm
        ]
        plan = fitting[0] if fitting else self._at_lower_u0(plans[0], needs[-1])
        require_range(self._rig, bench, self._cell, plan.u0_v)
        self._notes += check_switch(self._rig, self._cell)
        plan, predicted = self._with_r1_rule(self._from_a_readable_tau(plan))
        charge_s, settle_s, pulse_s = bench.times_s(
            circuit, plan, predicted.c_total_f, self._request.min_v or 0.0
        )
        timeout_s = rounded_up(max(3 * (charge_s + settle_s), 30 * plan.taus_s[-1], 600), 1)
        settle = plan.settle.model_copy(update={"timeout_s": timeout_s})
        count = max(self._spec.slots - len(self._rig.loads), 1)
        limits, notes = first_limits(self._cell, plan, predicted)
        return Choice(
            plan=plan.model_copy(update={"settle": settle}),
            limits=limits,
            predicted=predicted,
            peak_current_a=bench.peak_a(circuit, plan.u0_v),
            min_loop_ohm=rounded_up(max(self._loop_needed(plan), 0.0), 3),
            loop_heat_j=bench.loop_ohm * predicted.points[-1].i2_a2s,
            rig_time_alone_s=charge_s + settle_s + pulse_s,
            rig_time_in_tray_s=pulse_s + max(charge_s, (charge_s + settle_s) / count),
            tray_cells=count,
            notes=(*self._notes, *notes),
        )

    @property
    def _sure_loop_ohm(self) -> float:
        """A probe will confirm the likely loop, but `qa` first holds the declared one against the
        limit on R1. A cell with a `min_v` has no such probe."""
        cell, least_ohm = self._cell, self._spec.least_loop_ohm
        if self._request.min_v:
            return least_ohm
        slack_ohm = cell.least_r1_ohm * (cell.margins.most_r1 / cell.margins.least_r1 - 1)
        return min(self._bench.loop_ohm, least_ohm + slack_ohm)

    def _usual_u0_v(self) -> float:
        request, highest_v = self._request, self._bench.design.highest_v
        if why := min_v.why_unsafe(self._bench.design, request.rated_v, request.min_v, "--min-v"):
            raise InputError(why)
        if request.rated_v > highest_v:
            self._notes.append(
                f"the rig cannot take a cell that arrives much above {highest_v:.2g} V"
            )
        if request.u0_v and not 0.1 <= request.u0_v <= min(request.rated_v, highest_v):
            raise InputError(f"--u0-v must be from 0.1 to {min(request.rated_v, highest_v):.3g} V")
        u0_v = request.u0_v or rounded_down(min(_U0_SHARE * request.rated_v, 0.96 * highest_v))
        if u0_v < max(0.1, 1.02 * min_v.MARGIN * (request.min_v or 0)):
            raise refusal(
                self._rig,
                f"a pulse from {u0_v:g} V leaves no room above the cell's lowest voltage; check "
                "--min-v and --rated-v, or judge the cell's discharge logs with qa --from-files",
            )
        return u0_v

    def _plan(self, u0_v: float, rc_s: float, times: float) -> SweepPlan:
        """From where only the outer pores answer, to where all have or the cell is empty."""
        circuit, loop_ohm = self._cell.circuit, self._bench.loop_ohm
        first_s = max(float(f"{min(rc_s / 30, 1):.1g}"), 0.005, self._spec.shortest_tau_s)
        point = short_circuit(circuit, [10 * rc_s], loop_ohm, u0_v).points[0]
        emptied_s = 5 * (point.r_ohm + loop_ohm) * point.c_f
        last_s = float(f"{max(min(times * rc_s, emptied_s, _LONGEST_S), 10 * first_s):.1g}")
        rising = [e for e in circuit.elements if e.kind == "C" and e.per_v]
        per_v = median([e.per_v / (1 - e.per_v * e.at_v) for e in rising] or [0.0])
        return SweepPlan.model_validate(
            {
                "u0_v": u0_v,
                "tau_s": _grid(first_s, last_s),
                "mode": "stepped" if any(e.per_k for e in circuit.elements) else "single",
                "settle": {"hold_s": _COOLINGS * max(e.cool_s for e in circuit.elements)},
                "reference_loop_ohm": loop_ohm,
                "capacitance_per_v": float(f"{per_v:.2g}") if 0 < per_v <= 0.6 else None,
            }
        )

    def _loop_needed(self, plan: SweepPlan) -> float:
        """For the current rating, and for `min_v` with the worst cell that the limits pass."""
        for_peak_ohm, lowest_v = _U0_ERROR * plan.u0_v / self._limit_a, self._request.min_v
        if not lowest_v:
            return for_peak_ohm - self._cell.least_r1_ohm
        # The margins are widened by what rounding, and the rig's view of R1, may add.
        twin = short_circuit(
            self._cell.circuit, [LONGEST_R1_SPAN_S, plan.taus_s[-1]], 1.0, plan.u0_v
        )
        r1_ohm = 1.15 * self._cell.margins.most_r1 * twin.points[0].r_ohm
        c_f = 0.85 * self._cell.margins.c[0] * twin.points[-1].c_f
        floor_v = min_v.MARGIN * lowest_v
        return max(
            for_peak_ohm, min_v.loop_to_stay_above(floor_v, plan.u0_v, plan.taus_s[-1], r1_ohm, c_f)
        )

    def _at_lower_u0(self, plan: SweepPlan, needed_ohm: float) -> SweepPlan:
        request, least_ohm = self._request, self._sure_loop_ohm
        loop_ohm = rounded_up(LOOP_MARGIN * needed_ohm)
        needed = replace(self._bench, loop_ohm=loop_ohm)
        why = f"loop may be as low as {least_ohm:.3g} Ω, which from {plan.u0_v:g} V could"
        if request.min_v:
            why += f" pass {self._limit_a:.3g} A, or take the cell below {request.min_v:g} V"
            require_range(self._rig, needed, self._cell, plan.u0_v, f"its {why}")
        total_ohm = least_ohm + self._cell.least_r1_ohm
        safe_v = rounded_down(self._limit_a * total_ohm / _U0_ERROR)
        why += f" drive {plan.u0_v / total_ohm:.3g} A, above the limit of {self._limit_a:.3g} A"
        lower = "a real cell has less capacitance there, and another slope"
        if request.u0_v or safe_v < _LEAST_U0 * plan.u0_v:
            other = f". --u0-v {safe_v:g} would be safe too, but {lower}" if safe_v >= 0.5 else ""
            require_range(self._rig, needed, self._cell, plan.u0_v, f"its {why}", other)
        self._notes.append(
            f"U0 is lowered to {safe_v:g} V, since the rig's {why}; {lower}. "
            f"For {plan.u0_v:g} V, the loop has to be {loop_ohm:g} Ω"
        )
        return plan.model_copy(update={"u0_v": safe_v})

    def _from_a_readable_tau(self, plan: SweepPlan) -> SweepPlan:
        """A large cell's voltage hardly moves in the shortest τ."""
        bench, circuit = self._bench, self._cell.circuit
        first_s, last_s = plan.taus_s[0], plan.taus_s[-1]
        taus_s, peak_a = np.geomspace(first_s, last_s / 4, 30), bench.peak_a(circuit, plan.u0_v)
        step_a = bench.scale.amps_per_count[finest_range(bench.design.ranges_a, peak_a)]
        step_v = hypot(bench.scale.volts_per_count, step_a * modes_of(circuit).r1_ohm)
        shorted = solve_short(circuit, taus_s, bench.loop_ohm, plan.u0_v)
        too_small = shorted.drop_v < _LEAST_FALL * step_v
        if self._cell.is_guessed:  # It may have no fast pores.
            plain = shorted.q_c / shorted.c_f[-1] < _LEAST_GUESSED_FALL * step_v
            too_small = (shorted.drop_v < 1.5 * _LEAST_FALL * step_v) | (
                plain & (taus_s < 3 * first_s)
            )
        first_s = rounded_up(float(taus_s[np.count_nonzero(too_small[:-1])]), 1)
        return plan.model_copy(update={"tau_s": _grid(first_s, last_s)})

    def _with_r1_rule(self, plan: SweepPlan) -> tuple[SweepPlan, Sweep]:
        """The shortest span whose noise does not matter: it counts the least of the pores as R1."""
        spans_s = [s for s in _R1_SPANS_S if s <= R1_SPAN_SHARE * plan.taus_s[0]]
        rules = [None] if self._spec.hidden_s else [f"cubic:{s:g}" for s in spans_s]
        tried, failure = [], None
        for ruled in (plan.model_copy(update={"r1_rule": rule}) for rule in rules):
            try:
                tried.append((ruled, self._bench.sweep(self._cell.circuit, ruled)))
            except MeasurementError as error:
                failure = error
        if not tried:
            raise refusal(
                self._rig,
                f"the cell is out of its range ({failure}); judge its discharge logs with "
                "qa --from-files",
            )
        if self._cell.is_guessed:
            tried = [own for own in tried if _reads_a_plain_cell(own[1])] or tried[-1:]
        errors = [_error(sweep, tried[0][1]) for _, sweep in tried]
        return next(own for own, u in zip(tried, errors, strict=True) if u <= _NOISY * min(errors))


def _error(sweep: Sweep, sharpest: Sweep) -> float:
    """A span's noise, and how far it moves the figures from those of the shortest."""
    slope, usual = sweep.slope_f_per_ohm, sharpest.slope_f_per_ohm
    by_r1 = hypot(sweep.u_r1_ohm, sweep.r1_ohm - sharpest.r1_ohm) / sweep.r1_ohm
    return hypot(
        slope_doubt(sweep), slope / usual - 1 if slope and usual else 0, _R1_WEIGHT * by_r1
    )


def _reads_a_plain_cell(sweep: Sweep) -> bool:
    """Whether the first τ's fall stands clear of R1's noise, with no fast pores and more R1."""
    first = sweep.points[0]
    total_ohm = sweep.r1_ohm + first.loop_ohm
    noise_v = sweep.u_r1_ohm * first.u0_v / total_ohm * (1 + sweep.r1_ohm / total_ohm)
    return first.q_c / sweep.c_total_f > _LEAST_FALL * noise_v
