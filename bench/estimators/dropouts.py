"""Whether the loop stayed closed between a pulse's windows, where only the running sums see it."""

from itertools import pairwise

from bench.core.points import Finding
from bench.core.pulse import Pulse

_LOOP_CHANGE = 0.03  # What warming may do to the loop's resistance within a pulse.


def dropouts(pulse: Pulse, loop_ohm: float) -> list[Finding]:
    """In a closed loop ∫U dt = R_loop · ∫I dt. An open one adds voltage, and no current."""
    for earlier, later in pairwise(pulse.windows):
        span_s = later.start_s - earlier.end_s
        if span_s <= 0:  # A capture's windows may overlap.
            continue
        closed_vs = loop_ohm * (later.before.i - earlier.after.i)
        excess_vs = later.before.u - earlier.after.u - closed_vs
        doubt_v = 2 * pulse.noise_v + 5 * (pulse.u_zero_v + loop_ohm * pulse.u_zero_a)
        noise_vs = 5 * pulse.noise_v * (pulse.sample_s * span_s) ** 0.5
        if excess_vs > _LOOP_CHANGE * abs(closed_vs) + doubt_v * span_s + noise_vs:
            message = (
                f"the loop opened between {earlier.end_s - pulse.close_s:.3g} and "
                f"{later.start_s - pulse.close_s:.3g} s into a pulse: the switch bounces, or a "
                "contact is loose"
            )
            return [Finding("dropout", message)]
    return []
