"""`capbench twin`: what a perfect rig, or an impedance analyser, would find on a circuit."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.errors import InputError
from flows.cli.options import Json, R1Rule
from flows.cli.output import plain, print_json, print_table, remark

if TYPE_CHECKING:
    from bench.networks.circuit import Circuit


class Domain(StrEnum):
    TIME = "time"
    FREQUENCY = "frequency"


_SERIES = {"tau_s": "τ (s)", "c_f": "C (F)", "r_ohm": "R (Ω)", "rc_s": "R·C (s)"}
_SERIES["local_slope_f_per_ohm"] = "dC/dR (F/Ω)"
_COLUMNS = {
    Domain.TIME: _SERIES | {"r_single_ohm": "R, one exp (Ω)", "q_c": "Q (C)", "u1_v": "U1 (V)"},
    Domain.FREQUENCY: _SERIES
    | {"frequency_hz": "f (Hz)", "z_imag_ohm": "Im Z (Ω)"}
    | {"c_parallel_f": "C parallel (F)", "r_parallel_ohm": "R parallel (Ω)"},
}


def command(
    circuit: Annotated[str, typer.Argument(metavar="CIRCUIT", help="A circuit file, or a model.")],
    tau: Annotated[
        str,
        typer.Option(metavar="TIMES", help="Seconds: a list, or FROM:TO:POINTS on a log scale."),
    ] = "0.01:10:13",
    loop_ohm: Annotated[float, typer.Option(help="The shorting loop's resistance.")] = 0.0,
    current_a: Annotated[
        float | None,
        typer.Option(
            "--current", "--current-a", metavar="A", help="Draw this, instead of a short."
        ),
    ] = None,
    r1_rule: R1Rule = None,
    u0: Annotated[float, typer.Option(help="The starting voltage, or the bias.")] = 2.5,
    domain: Annotated[
        Domain | None, typer.Option(help="Default: time, or frequency for an infinite model.")
    ] = None,
    netlist: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the circuit as a .subckt.")
    ] = None,
    deck: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write this sweep for 'ngspice -b'.")
    ] = None,
    json: Json = False,
) -> None:
    """Compute C(τ), R(τ) and the slope of a circuit or a model.

    A model is NAME:KEY=VALUE,… with these names and keys:

    \b
      line, parallel   r_ohm c_f count n_r n_c sigma seed
      tree             depth children r_ohm c_f beta_r beta_c sigma seed
      cpe_network      alpha c_alpha from_s to_s
      infinite_line    r_ohm c_f
      infinite_tree    r_ohm c_f
      n_tree           n r_ohm c_f
      cpe              alpha c_alpha

    \b
    Examples:
      capbench twin good_a.cir --tau 0.01,0.1,1 --loop-ohm 0.02 --u0 2.5
      capbench twin good_a.cir --tau 0.1:2:7 --current 1 --r1-rule sqrt:0.25
      capbench twin line:r_ohm=1,1,2,c_f=2,5,10 --tau 0.01:1000:11
      capbench twin tree:depth=7,sigma=1,seed=3 --netlist tree.cir
      capbench twin n_tree:n=1.25 --json
    """
    from bench.estimators.discharge.step import given_rule
    from bench.estimators.discharge.twin import discharge_sweep
    from bench.networks.circuit import Circuit
    from bench.networks.models.naming import load_model
    from bench.networks.modes import modes_of
    from bench.networks.response import frequency_response, time_response
    from flows.cli.times import times_of

    if not 0 <= u0 <= 1e6:
        raise InputError(f"--u0 must be from 0 to 1e6 V, not {u0:g}")
    taus_s, model = times_of(tau), load_model(circuit)
    domain = domain or (Domain.TIME if isinstance(model, Circuit) else Domain.FREQUENCY)
    if not isinstance(model, Circuit) and (domain == Domain.TIME or netlist or deck):
        problem = "is infinite, so it has no netlist and no time-domain sweep"
        raise InputError(f"{model.name} {problem}; use line, tree or cpe_network")
    result: dict[str, Any] = {"circuit": model.name, "domain": domain.value, "u0_v": u0}
    columns = _COLUMNS[domain]
    if current_a is not None or r1_rule is not None:
        if current_a is None or loop_ohm or deck or domain != Domain.TIME:
            fix = "give --current, and no --loop-ohm, --deck or --domain frequency"
            raise InputError(f"for a constant current, {fix}")
        assert isinstance(model, Circuit)
        rule = given_rule("--r1-rule", r1_rule, taus_s)
        result |= plain(discharge_sweep(model, taus_s, current_a, u0, rule))
        result |= {"current_a": current_a, "r1_rule": rule and str(rule)}
        columns = {key: text for key, text in columns.items() if key in result["points"][0]}
    elif isinstance(model, Circuit) and domain == Domain.TIME:
        result |= plain(time_response(model, taus_s, loop_ohm, u0))
        result |= {"c_total_f": result["points"][-1]["c_f"], "r1_ohm": modes_of(model).r1_ohm}
        result["loop_ohm"] = loop_ohm
    elif loop_ohm or deck:
        raise InputError("--loop-ohm and --deck belong to the time domain; leave them out")
    else:
        result |= plain(frequency_response(model, taus_s, u0))
    if isinstance(model, Circuit):
        _export(model, circuit, netlist, deck, (taus_s, loop_ohm, u0))
    if json:
        print_json(result)
    else:
        _show(result, columns)


def _export(
    circuit: "Circuit",
    source: str,
    netlist: Path | None,
    deck: Path | None,
    sweep: tuple[list[float], float, float],
) -> None:
    from bench.networks.deck import to_deck
    from bench.networks.netlist import to_netlist, write_netlist

    if netlist and deck and netlist.resolve() == deck.resolve():
        raise InputError.at(deck, "is named for both --netlist and --deck; give two files")
    texts = {deck: to_deck(circuit, *sweep)} if deck else {}
    texts |= {netlist: to_netlist(circuit, source[:200])} if netlist else {}
    for path, text in texts.items():
        write_netlist(path, text, circuit.source)
        remark(f"Wrote {path}")


def _show(result: dict[str, Any], columns: dict[str, str]) -> None:
    print_table(list(columns.values()), [[p[key] for key in columns] for p in result["points"]])
    slope = result["slope_f_per_ohm"]
    if slope is None:
        print("\nNo slope: C against R is a point here, not a line.")
    else:
        print(f"\nSlope {slope:.5g} F/Ω")
