"""Whether a rig can carry out a part's plan safely, as far as their files tell."""

from math import floor, log10

from bench.specs.part import Part
from bench.specs.rig import RigSpec
from drivers.protocols import Design


def rig_limit_a(spec: RigSpec, design: Design) -> float:
    return min(spec.max_current_a, design.ranges_a[0])


def check_plan(spec: RigSpec, design: Design, part: Part) -> None:
    """Refuse, before anything is switched, a plan that this rig cannot carry out safely."""
    plan = part.spec.sweep
    if plan.load != "short":
        problem = "a rig can only short a cell; judge this part's records with qa --from-files"
        raise part.file.error(("sweep", "load"), problem)
    for key, u_v in ((("sweep", "u0_v"), plan.u0_v), (("storage_v",), part.spec.storage_v)):
        if u_v is not None and u_v > design.highest_v:
            raise part.file.error(key, f"rig {spec.name} reaches only {design.highest_v:.2f} V")
    if plan.taus_s[0] < spec.shortest_tau_s * (1 - 1e-9):
        raise part.file.error(
            ("sweep", "tau_s"),
            f"{plan.taus_s[0]:g} s is too short for the relay that rig {spec.name} shorts with; "
            f"begin at {spec.shortest_tau_s:g} s, or fit a MOSFET",
        )
    limit_a = min(part.spec.max_current_a, rig_limit_a(spec, design))
    r1 = part.spec.limits.get("r1_ohm")
    if r1 is None or r1.max is None:
        return
    # The mildest case: no cell that could pass has more R1 than this.
    total_ohm = r1.max + spec.least_loop_ohm
    if plan.u0_v / total_ohm > limit_a:
        whose = "the part's" if limit_a == part.spec.max_current_a else f"rig {spec.name}'s"
        problem = too_much_current(plan.u0_v, total_ohm, spec.least_loop_ohm, limit_a, whose)
        raise part.file.error(("sweep", "u0_v"), f"{problem}, and declare it as min_loop_ohm")


def too_much_current(
    u0_v: float, total_ohm: float, loop_ohm: float, limit_a: float, whose: str
) -> str:
    safe_v = limit_a * total_ohm
    step = 10.0 ** (floor(log10(safe_v)) - 1)
    return (
        f"{u0_v:g} V would drive a peak current of {u0_v / total_ohm:.3g} A, above {whose} limit "
        f"of {limit_a:.3g} A; lower u0_v to {floor(safe_v / step) * step:.2g} V, or raise the "
        f"loop resistance to {1.01 * (u0_v / limit_a - total_ohm + loop_ohm):.3g} Ω"
    )
