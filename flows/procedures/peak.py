"""The peak current: predicted before any pulse at U0, first on paper and then by a probe."""

from contextlib import suppress
from math import floor, log10, sqrt

from bench.core.raw import ADC_COUNTS, RawPulse, Scale
from bench.errors import MeasurementError
from bench.estimators.scaling import in_si
from bench.specs.part import Part
from bench.specs.rig import PEDESTAL, RigFile, RigSpec
from drivers.layout import lay_out
from drivers.rig import Rig
from flows.procedures.charging import bring_between, holds_cell

_PROBE_S = 0.008
_PROBE_V = 0.3
_HEADROOM = 0.93
_WEAK = 100  # Times the noise: a lower peak is predicted more than 4 % too high.


def range_top_a(scale: Scale, current_range: int) -> float:
    """The most that a range is trusted with: offset, noise and gain must not make it clip."""
    return _HEADROOM * (ADC_COUNTS - PEDESTAL) * scale.amps_per_count[current_range]


def rig_limit_a(rig: RigSpec) -> float:
    return min(rig.max_current_a, range_top_a(rig.nominal_scale, 0))


def check_plan(rig: RigFile, part: Part) -> None:
    """Refuse, before anything is switched, a plan that this rig cannot carry out safely."""
    spec, plan = rig.spec, part.spec.sweep
    if plan.load != "short":
        problem = "a rig can only short a cell; judge this part's records with qa --from-files"
        raise part.file.error(("sweep", "load"), problem)
    for key, u_v in ((("sweep", "u0_v"), plan.u0_v), (("storage_v",), part.spec.storage_v)):
        if u_v is not None and u_v > spec.highest_v:
            raise part.file.error(key, f"rig {spec.name} reaches only {spec.highest_v:.2f} V")
    if plan.taus_s[0] < spec.shortest_tau_s * (1 - 1e-9):
        raise part.file.error(
            ("sweep", "tau_s"),
            f"{plan.taus_s[0]:g} s is too short for the relay that rig {spec.name} shorts with; "
            f"begin at {spec.shortest_tau_s:g} s, or fit a MOSFET",
        )
    limit_a, r1 = min(part.spec.max_current_a, rig_limit_a(spec)), part.spec.limits.get("r1_ohm")
    if r1 is None or r1.max is None:
        return
    # The mildest case: no cell that could pass has more R1 than this.
    total_ohm = r1.max + spec.least_loop_ohm
    if plan.u0_v / total_ohm > limit_a:
        whose = "the part's" if limit_a == part.spec.max_current_a else f"rig {spec.name}'s"
        problem = _too_much(plan.u0_v, total_ohm, spec.least_loop_ohm, limit_a, whose)
        raise part.file.error(("sweep", "u0_v"), f"{problem}, and declare it as min_loop_ohm")


def _too_much(u0_v: float, total_ohm: float, loop_ohm: float, limit_a: float, whose: str) -> str:
    safe_v = limit_a * total_ohm
    step = 10.0 ** (floor(log10(safe_v)) - 1)
    return (
        f"{u0_v:g} V would drive a peak current of {u0_v / total_ohm:.3g} A, above {whose} limit "
        f"of {limit_a:.3g} A; lower u0_v to {floor(safe_v / step) * step:.2g} V, or raise the "
        f"loop resistance to {1.01 * (u0_v / limit_a - total_ohm + loop_ohm):.3g} Ω"
    )


def probe(rig: Rig) -> RawPulse:
    """A brief pulse at whatever voltage the cell has now, on the range in use."""
    switch_s = rig.spec.switch_settle_s
    length_s = _PROBE_S + 4 * switch_s
    layout = lay_out([length_s], length_s, switch_s)
    rig.board.define_pulse(layout)
    return rig.fire(layout, rig.read(0.02), "probe")


def gentle_probe(rig: Rig, limit_a: float, u0_v: float, timeout_s: float) -> RawPulse:
    """Probe at a voltage that could not pass the limit even if the cell had no resistance."""
    highest_v = min(limit_a * rig.spec.least_loop_ohm, 1.1 * u0_v)
    lowest_v = min(_PROBE_V, highest_v) / 2
    rig.use_range(0)
    if not holds_cell(rig, u0_v):
        raise MeasurementError("empty_slot", "the slot is empty, or its relay does not close")
    bring_between(rig, lowest_v, highest_v, timeout_s)
    return probe(rig)


def conductance_of(probed: RawPulse, scale: Scale) -> float:
    """Peak amperes for each volt, erring high."""
    pulse = in_si(probed, scale)
    window = pulse.windows[0]
    noise_a = pulse.noise_a * sqrt(pulse.sample_s / window.bin_s)
    return (float(window.i_a.max()) + noise_a) / max(pulse.u0_v, scale.volts_per_count)


def loop_of(probed: RawPulse, scale: Scale) -> float:
    """Terminal voltage over current, just before the probe ends."""
    pulse = in_si(probed, scale)
    window = pulse.windows[-1]
    closed = round((pulse.open_s - window.start_s) / window.bin_s)
    amps = float(window.i_a[:closed].mean())
    if amps < 10 * pulse.noise_a:
        raise MeasurementError("weak_signal", "too little current flowed to measure the loop")
    return float(window.u_v[:closed].mean()) / amps


def _telling_probe(rig: Rig, limit_a: float, u0_v: float, timeout_s: float) -> RawPulse:
    """Noise makes a weak probe predict too much. It still bounds the peak, so a higher is safe."""
    probed = gentle_probe(rig, limit_a, u0_v, timeout_s)
    while True:
        pulse, siemens = in_si(probed, rig.scale), conductance_of(probed, rig.scale)
        safe_v = min(0.9 * limit_a / siemens, u0_v)
        in_doubt = u0_v * siemens > min(limit_a, range_top_a(rig.scale, 1))
        weak = pulse.u0_v * siemens < _WEAK * pulse.noise_a
        if not (in_doubt and weak and safe_v > 2 * pulse.u0_v):
            return probed
        bring_between(rig, 0.7 * safe_v, safe_v, timeout_s)
        probed = probe(rig)


def choose_range(rig: Rig, limit_a: float, u0_v: float, timeout_s: float) -> int:
    """The most sensitive range that holds the peak, unless the peak is above the limit."""
    probed = rig.redoing(lambda: _telling_probe(rig, limit_a, u0_v, timeout_s))
    siemens = conductance_of(probed, rig.scale)
    if u0_v * siemens > limit_a:
        loop_ohm = rig.spec.least_loop_ohm
        with suppress(MeasurementError):
            loop_ohm = loop_of(probed, rig.scale)
        problem = _too_much(u0_v, 1 / siemens, loop_ohm, limit_a, "the")
        raise MeasurementError("peak_current", f"not shorted: {problem}")
    return 1 if u0_v * siemens <= range_top_a(rig.scale, 1) else 0
