"""Assertions whose failures a technician can act on."""

from collections.abc import Iterable

from bench.core.points import Finding
from bench.core.results import LoadCheck
from flows.pytest_plugin.loads import LoadSweep


class FindingsError(AssertionError):
    """Each finding names a cause. `detail` is the evidence."""

    def __init__(self, findings: Iterable[Finding], detail: str = "") -> None:
        self.findings = tuple(findings)
        messages = "\n".join(finding.message for finding in self.findings)
        super().__init__(f"{messages}\n\n{detail}".strip())


def assert_no_findings(findings: Iterable[Finding]) -> None:
    """Fail with these findings, if there are any, and list them in the run's summary."""
    __tracebackhide__ = True
    if findings := tuple(findings):
        raise FindingsError(findings)


def assert_matches_twin(sweep: LoadSweep) -> None:
    """Fail unless C and R lie in the twin's band at every τ, and the sweep shows no fault.

    One load cannot tell a wrong load from a wrong rig, so a failure consults them all.
    """
    __tracebackhide__ = True
    check = sweep.check
    if check.passed and not sweep.faults:
        return
    findings = sweep.faults or [
        finding for finding in sweep.diagnose().findings if finding.slot in (None, check.slot)
    ]
    unexplained = Finding(
        "mismatch",
        f"the dummy load in slot {check.slot} is outside its band, yet passes the reference "
        "check; suspect a loose contact, or firmware that differs from one pulse to the next",
        check.slot,
    )
    raise FindingsError(findings or [unexplained], _table(check) if check.points else "")


def _table(check: LoadCheck) -> str:
    lines = [
        f"{check.load} in slot {check.slot}, on current range {check.current_range}:",
        f"{'τ (s)':>9}  {'figure':<6} {'measured':>11} {'expected':>11} {'band':>10} {'off':>9}",
    ]
    rows = [("C (F)", p.tau_s, p.c_f, p.twin_c_f, p.band_c_f) for p in check.points]
    rows += [("R (Ω)", p.tau_s, p.r_ohm, p.twin_r_ohm, p.band_r_ohm) for p in check.points]
    for figure, tau_s, measured, expected, band in rows:
        off = f"{100 * (measured / expected - 1):+.2f} %" if expected else "-"
        lines.append(
            f"{tau_s:9.4g}  {figure:<6} {measured:11.5g} {expected:11.5g} {f'±{band:.2g}':>10} "
            f"{off:>9}{'' if abs(measured - expected) <= band else '  OUTSIDE'}"
        )
    return "\n".join(lines)
