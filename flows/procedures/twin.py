"""What a perfect rig, logger or impedance analyser would find on a circuit or a model."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from bench.errors import InputError
from bench.estimators.discharge.step import given_rule
from bench.estimators.discharge.twin import discharge_sweep
from bench.networks.circuit import Circuit
from bench.networks.deck import to_deck
from bench.networks.models.naming import load_model
from bench.networks.modes import modes_of
from bench.networks.netlist import to_netlist, write_netlist
from bench.networks.response import frequency_response, time_response


@dataclass(frozen=True)
class TwinRequest:
    """`netlist` and `deck` are files to write. The usual `domain` is time, where there is one."""

    model: str
    taus_s: Sequence[float]
    u0_v: float
    loop_ohm: float
    current_a: float | None
    r1_rule: str | None
    domain: Literal["time", "frequency"] | None
    netlist: Path | None
    deck: Path | None

    def solve(self) -> dict[str, Any]:
        """The result by its JSON keys, once the files are written."""
        model = load_model(self.model)
        circuit = model if isinstance(model, Circuit) else None
        domain = self.domain or ("time" if circuit else "frequency")
        if not circuit and (domain == "time" or self.netlist or self.deck):
            problem = "is infinite, so it has no netlist and no time-domain sweep"
            raise InputError(f"{model.name} {problem}; use line, tree or cpe_network")
        if self.current_a is not None or self.r1_rule is not None:
            figures = self._discharged(circuit if domain == "time" else None)
        elif circuit and domain == "time":
            figures = self._shorted(circuit)
        elif self.loop_ohm or self.deck:
            raise InputError("--loop-ohm and --deck belong to the time domain; leave them out")
        else:
            figures = vars(frequency_response(model, self.taus_s, self.u0_v))
        if circuit:
            self._export(circuit)
        return {"circuit": model.name, "domain": domain, "u0_v": self.u0_v, **figures}

    def _discharged(self, circuit: Circuit | None) -> dict[str, Any]:
        if self.current_a is None or self.loop_ohm or self.deck or not circuit:
            fix = "give --current, and no --loop-ohm, --deck or --domain frequency"
            raise InputError(f"for a constant current, {fix}")
        rule = given_rule("--r1-rule", self.r1_rule, self.taus_s)
        sweep = discharge_sweep(circuit, self.taus_s, self.current_a, self.u0_v, rule)
        return {**vars(sweep), "current_a": self.current_a, "r1_rule": rule and str(rule)}

    def _shorted(self, circuit: Circuit) -> dict[str, Any]:
        response = time_response(circuit, self.taus_s, self.loop_ohm, self.u0_v)
        ends = {"c_total_f": response.points[-1].c_f, "r1_ohm": modes_of(circuit).r1_ohm}
        return {**vars(response), **ends, "loop_ohm": self.loop_ohm}

    def _export(self, circuit: Circuit) -> None:
        netlist, deck = self.netlist, self.deck
        if netlist and deck and netlist.resolve() == deck.resolve():
            raise InputError.at(deck, "is named for both --netlist and --deck; give two files")
        texts = {deck: to_deck(circuit, self.taus_s, self.loop_ohm, self.u0_v)} if deck else {}
        texts |= {netlist: to_netlist(circuit, self.model[:200])} if netlist else {}
        for path, text in texts.items():
            write_netlist(path, text, circuit.source)
