"""The modelling figures of the paper that the method comes from, computed again."""

from collections.abc import Iterable, Mapping

import numpy as np

from bench.core.arrays import Array, Complex
from bench.networks.circuit import Circuit
from bench.networks.impedance import impedance
from bench.networks.models.finite import cpe_network, line, parallel, tree
from bench.networks.models.infinite import cpe, infinite_line, infinite_tree, n_tree
from bench.networks.models.naming import Model
from bench.networks.response import frequency_response, time_response
from bench.reports.charts import BLUE, GREEN, RED, Axis, Chart, Rule, Series, Style
from bench.reports.page import Block, Section, render_page

PAPER = (
    "Agafonov, Kuznetsova, Kompan and Malyshkin, “On Supercapacitors Time-Domain Spectroscopy. "
    "C/R Characteristic Slope”"
)
_TAU, _R, _C = Axis("τ (s)", "log"), Axis("R (Ω)"), Axis("C (F)")
_STYLES: Mapping[str, Style] = {"time": "line", "frequency": "dashed"}


class _Curves:
    """One circuit's C and R in both domains, with no loop resistance."""

    def __init__(self, circuit: Circuit, first_s: float, last_s: float) -> None:
        self.taus_s = np.geomspace(first_s, last_s, 97)
        self.time = time_response(circuit, self.taus_s)
        self.frequency = frequency_response(circuit, self.taus_s)

    def series(self, x: str, y: str, colour: str = BLUE, name: str = "") -> list[Series]:
        """Two of the points' figures against each other, in each domain."""
        found = []
        for domain, points in (("time", self.time.points), ("frequency", self.frequency.points)):
            xs, ys = self._column(points, x), self._column(points, y)
            found.append(Series(f"{name} {domain}".strip(), xs, ys, _STYLES[domain], colour))
        return found

    def _column(self, points: Iterable[object], key: str) -> Array:
        if key == "reactance_ohm":
            return self.taus_s / self._column(points, "c_f")
        return np.array([getattr(point, key) for point in points], dtype=float)

    def against_tau(self, title: str) -> Chart:
        both = self.series("tau_s", "c_f", GREEN, "C,") + self.series("tau_s", "r_ohm", RED, "R,")
        return Chart(title, _TAU, Axis("C (F), R (Ω)"), both)

    def c_against_r(self, title: str) -> Chart:
        caption = (
            f"Fitted slope: {self.time.slope_f_per_ohm:.3g} F/Ω in time, "
            f"{self.frequency.slope_f_per_ohm:.3g} F/Ω in frequency."
        )
        return Chart(title, _R, _C, self.series("r_ohm", "c_f"), caption=caption)


def render_paper_figures(seed: int = 0) -> str:
    """The page. `seed` draws the random networks, as the paper's own draws are not published."""
    sections = [
        Section("Figure 1: one RC, as Z and as Y", _one_rc()),
        Section("Figures 3 and 4: a line of three elements", _three_elements()),
        Section("Figure 5, a to h: random networks", _random_networks(seed)),
        Section("Figure 5, i to l: infinite networks and the CPE", _infinite_networks()),
        Section("Results that the paper gives in words", _from_the_text()),
    ]
    return render_page("The models of the C/R slope", sections, subtitle=f"Computed after {PAPER}")


def _one_rc() -> list[Block]:
    sweep = np.geomspace(1e-3, 1e3, 181)
    cases = {
        "a: 1 Ω and 1 F in series, against ω": 1 + 1 / (1j * sweep),
        "b: 1 Ω and 1 F in parallel, against ω": 1 / (1 + 1j * sweep),
        "c: R and 1 F in parallel at ω = 1/s, against R": 1 / (1 / sweep + 1j),
    }
    z = [_locus(name, z_ohm) for name, z_ohm in cases.items()]
    y = [_locus(name, np.conj(1 / z_ohm)) for name, z_ohm in cases.items()]
    real_y, imag_y = Axis("Re Y (S)", span=(-0.1, 2.5)), Axis("Im Y (S)", span=(0, 1.2))
    return [
        _nyquist("Impedance", z, (-0.1, 2.5), 1.2),
        Chart("Admittance", real_y, imag_y, y, height_px=340),
    ]


def _three_elements() -> list[Block]:
    curves = _Curves(line([1, 1, 2], [2, 5, 10]), 1e-2, 1e3)
    parts = curves.series("tau_s", "r_ohm", RED, "R,")
    parts += curves.series("tau_s", "reactance_ohm", GREEN, "τ/C,")
    points = curves.time.points
    estimates = [
        Series("energy invariant", curves.taus_s, [p.r_ohm for p in points], "line"),
        Series("one exponential", curves.taus_s, [p.r_single_ohm for p in points], "dashed"),
    ]
    return [
        "R = 1, 1, 2 Ω and C = 2, 5, 10 F. In frequency, τ = 1/ω, R = Re Z and τ/C = −Im Z.",
        Chart("3a: real and imaginary parts", _TAU, Axis("Ω", span=(0, 4)), parts),
        Chart(
            "3b: Nyquist plot",
            _R,
            Axis("τ/C (Ω)", span=(0, 4)),
            curves.series("r_ohm", "reactance_ohm"),
        ),
        curves.against_tau("4a: C and R"),
        curves.c_against_r("4b: C against R"),
        Chart("4c: internal time", _TAU, Axis("R·C (s)"), curves.series("tau_s", "rc_s")),
        Chart("Two estimates of R in the time domain", _TAU, _R, estimates),
    ]


def _random_networks(seed: int) -> list[Block]:
    circuits = {
        "line of 31": line(count=31, sigma=1, seed=seed),
        "31 parallel branches": parallel(100, count=31, sigma=1, seed=seed),
        "binary tree of 31": tree(4, sigma=1, seed=seed),
        "binary tree of 255": tree(7, beta_r=1.8, beta_c=1.5, sigma=1, seed=seed),
    }
    blocks: list[Block] = [
        f"Log-normal elements with σ = 1, from seed {seed}. The branches have 100 times the "
        "resistance, and the larger tree has β_C = 1.5 and β_R = 1.8. The paper's draws were "
        "others, so compare shapes and not values."
    ]
    for left, right, (name, circuit) in zip("aceg", "bdfh", circuits.items(), strict=True):
        curves = _Curves(circuit, 1e-2, 1e5)
        blocks += [curves.against_tau(f"5{left}: {name}"), curves.c_against_r(f"5{right}: {name}")]
    return blocks


def _infinite_networks() -> list[Block]:
    taus_s = np.geomspace(1e-4, 1e5, 217)
    models: dict[str, Model] = {f"CPE, α = {alpha}": cpe(alpha) for alpha in (0.3, 0.5, 0.7)}
    models |= {"infinite line": infinite_line(), "infinite binary tree": infinite_tree()}
    models |= {"binary tree of 255": tree(7), "n-tree, n = 0.5": n_tree(0.5)}
    z = {name: impedance(model, 1 / taus_s) for name, model in models.items()}
    lines = [Series(name, v.real, -taus_s / v.imag, _style(name)) for name, v in z.items()]
    arcs = {f"n = {n}": n_tree(n) for n in (1.1, 1.25, 1.5, 2, 3)}
    factors = [(1, 1.5), (1, 1.2), (1, 1.05), (1, 1), (1.05, 1), (1.2, 1), (1.5, 1)]
    similar = {f"n_R = {r}, n_C = {c}": line(count=100, n_r=r, n_c=c) for r, c in factors}
    return [
        "All in frequency, with R = 1 Ω, C = 1 F and C_α = 1.",
        _nyquist("5i: Nyquist plot", _loci(models, taus_s), (0, 4), 2),
        Chart(
            "5j: C against R",
            Axis("R (Ω)", span=(0, 4)),
            Axis("C (F)", span=(0, 10)),
            lines,
            height_px=340,
        ),
        _nyquist("5k: the n-tree element", _loci(arcs, taus_s), (0, 11.5), 4),
        _nyquist("5l: self-similar lines of 100", _loci(similar, taus_s), (0, 16), 14),
    ]


def _from_the_text() -> list[Block]:
    taus_s = np.geomspace(1e-1, 1e6, 141)
    slopes = []
    for count in (100, 500):
        points = time_response(line(count=count), taus_s).points
        local = [point.local_slope_f_per_ohm for point in points]
        slopes.append(Series(f"{count} elements", taus_s, local, "line"))
    rules = [Rule("y", 4.8, "paper: 4.8"), Rule("y", 7.5, "paper: 7.5"), Rule("y", 2, "frequency")]
    wide_s = np.geomspace(1e-6, 1e6, 145)
    phases = [
        Series(
            f"α = {alpha}",
            wide_s,
            -np.angle(impedance(cpe_network(alpha), 1 / wide_s), deg=True),
            "line",
        )
        for alpha in (0.3, 0.5, 0.7)
    ]
    built = [Rule("x", 1e-3), Rule("x", 1e3)]
    return [
        Chart(
            "Local slope of a line of equal elements, in time",
            Axis("τ (RC)", "log"),
            Axis("dC/dR (C/R)", span=(0, 12)),
            slopes,
            rules,
        ),
        Chart(
            "RC networks built as a CPE from 1 ms to 1000 s",
            _TAU,
            Axis("−phase (°)"),
            phases,
            built,
        ),
    ]


def _style(name: str) -> Style:
    return "dashed" if name.endswith("255") else "line"


def _locus(name: str, z_ohm: Complex) -> Series:
    return Series(name, z_ohm.real, -z_ohm.imag, _style(name))


def _loci(models: Mapping[str, Model], taus_s: Array) -> list[Series]:
    return [_locus(name, impedance(model, 1 / taus_s)) for name, model in models.items()]


def _nyquist(title: str, loci: list[Series], real: tuple[float, float], top: float) -> Chart:
    x, y = Axis("Re Z (Ω)", span=real), Axis("−Im Z (Ω)", span=(0, top))
    return Chart(title, x, y, loci, height_px=340)
