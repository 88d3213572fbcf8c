"""A two-terminal network of resistors and capacitors."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import exp
from typing import Literal


@dataclass(frozen=True)
class Element:
    """A resistor (value in Ω) or a capacitor (in F) between nodes `a` and `b`.

    `tolerance` is a fraction of the value. The other fields make the element non-linear, with V
    the voltage across it and ΔT its temperature above ambient:

        capacitor   dQ/dV = value · (1 + per_v · (|V| − at_v))
        leak        R = value / 2^((|V| − at_v) / double_v)
        heating     R = value · exp(per_k · ΔT),  dΔT/dt = P / heat_j_per_k − ΔT / cool_s

    The value holds in a room at `at_c`, and rises by the share `per_c` for each degree above that.
    """

    name: str
    kind: Literal["R", "C"]
    a: str
    b: str
    value: float
    tolerance: float = 0.0
    per_v: float = 0.0
    at_v: float = 0.0
    double_v: float = 0.0
    per_k: float = 0.0
    heat_j_per_k: float = 0.0
    cool_s: float = 0.0
    per_c: float = 0.0
    at_c: float = 0.0

    @property
    def is_linear(self) -> bool:
        return not (self.per_v or self.double_v or self.per_k)


@dataclass(frozen=True)
class Circuit:
    """Elements between a positive and a negative terminal. `source` names it in messages."""

    name: str
    terminals: tuple[str, str]
    elements: tuple[Element, ...]
    source: str = field(default="", compare=False)

    def __hash__(self) -> int:
        # Solutions are cached by circuit, and hashing every field takes longer than some solves.
        return hash((self.name, *[element.value for element in self.elements]))

    @cached_property
    def is_linear(self) -> bool:
        return all(element.is_linear for element in self.elements)

    @property
    def farads(self) -> float:
        """The sum of its capacitors."""
        return sum(element.value for element in self.elements if element.kind == "C")

    @property
    def label(self) -> str:
        return self.source or self.name

    def scaled(self, r_factor: float = 1.0, c_factor: float = 1.0) -> "Circuit":
        """The same network with every resistance and every capacitance multiplied."""
        factor = {"R": r_factor, "C": c_factor}
        elements = tuple(replace(e, value=e.value * factor[e.kind]) for e in self.elements)
        return replace(self, elements=elements)

    def at_temperature(self, celsius: float | None, doubt_k: float = 0.0) -> "Circuit":
        """The same network in a room that is known to `doubt_k`, which widens the tolerances."""

        def there(element: Element) -> Element:
            warmer_k = 0.0 if celsius is None else celsius - element.at_c
            return replace(
                element,
                value=element.value * exp(element.per_c * warmer_k),
                tolerance=element.tolerance + abs(element.per_c) * doubt_k,
                at_c=element.at_c + warmer_k,
            )

        return replace(self, elements=tuple(there(e) if e.per_c else e for e in self.elements))
