"""A whole ngspice input that measures a circuit as a rig does: one transient for each τ."""

from collections.abc import Sequence

from bench.core.arrays import Array
from bench.errors import InputError
from bench.networks.circuit import Circuit
from bench.networks.nodal import charged_potentials
from bench.networks.topology import graph_of
from bench.networks.twin import checked_taus

_LEAST_LOOP_OHM = 1e-9  # A switch cannot have none.
_OPENING = 1e-8  # How long the switch takes, as a fraction of τ.


def to_deck(
    circuit: Circuit,
    taus_s: Sequence[float] | Array,
    loop_ohm: float,
    u0_v: float,
    reltol: float = 1e-7,
    steps: int = 500,
) -> str:
    """For `ngspice -b`. It prints tau_s, q_c, i2_a2s, u1_v, c_f and r_ohm, as `name = value`.

    Each short has at least `steps` steps, and ngspice adds more to stay within `reltol`.
    """
    if not circuit.is_linear:
        problem = "ngspice would ignore per_v, double_v and per_k; a deck needs a linear circuit"
        raise InputError.at(circuit.label, problem)
    graph, loop_ohm = graph_of(circuit), max(loop_ohm, _LEAST_LOOP_OHM)
    # Nodes are numbered, as a user's names could clash with the rig's or with ngspice's words.
    start_v = (u0_v * charged_potentials(graph)).tolist()
    lines = [f"* {circuit.name}: charged to {u0_v:g} V, then shorted through {loop_ohm:g} ohm"]
    for k, (e, a, b) in enumerate(zip(circuit.elements, graph.a, graph.b, strict=True), 1):
        charge = f" ic={start_v[a] - start_v[b]!r}" if e.kind == "C" else ""
        lines.append(f"{e.kind}{k} {a} {b} {float(e.value)!r}{charge}")
    # Without a floor on charge, a capacitor that starts at 0 V makes the time step collapse.
    least_c = u0_v * float(graph.values[graph.is_capacitor].min())
    lines += [
        "Vmeter 1 loop 0",
        "Sshort loop 0 gate 0 shorting on",
        "Vgate gate 0 pwl(0 1 1 1 2 0)",
        f".model shorting sw vt=0.5 ron={loop_ohm!r} roff=1e15",
        f".options method=gear reltol={reltol!r} trtol=1 chgtol={least_c!r} noinit",
        ".control",
        "set numdgt=10",
        "save v(1) i(vmeter)",
    ]
    for tau_s in checked_taus(taus_s).tolist():
        lines += _pulse(tau_s, loop_ohm, u0_v, steps)
    return "\n".join([*lines, "quit", ".endc", ".end", ""])


def _pulse(tau_s: float, loop_ohm: float, u0_v: float, steps: int) -> list[str]:
    edge_s = tau_s * _OPENING
    return [
        f"alter @vgate[pwl] = [ 0 1 {tau_s - edge_s!r} 1 {tau_s + edge_s!r} 0 ]",
        f"tran {100 * edge_s!r} {tau_s + 2 * edge_s!r} 0 {tau_s / steps!r} uic",
        "let last = length(time) - 1",
        f"let tau_s = {tau_s!r}",
        "let q_c = integ(i(vmeter))[last] + i(vmeter)[0] * time[0]",
        "let i2_a2s = integ(i(vmeter) * i(vmeter))[last] + i(vmeter)[0] * i(vmeter)[0] * time[0]",
        "let u1_v = v(1)[last]",
        f"let c_f = q_c / ({u0_v!r} - u1_v)",
        f"let r_ohm = ({u0_v!r} + u1_v) * q_c / (2 * i2_a2s) - {loop_ohm!r}",
        "if time[last] > tau_s",  # An aborted transient leaves its first steps behind.
        "print tau_s q_c i2_a2s u1_v c_f r_ohm",
        "end",
        "destroy all",
    ]
