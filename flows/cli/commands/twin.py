"""`capbench twin`: what a perfect rig, or an impedance analyser, would find on a circuit."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from bench.errors import InputError
from flows.cli.options import Json, R1Rule
from flows.cli.output import plain, print_json, print_table, remark

_COLUMNS = {
    **{"tau_s": "τ (s)", "c_f": "C (F)", "r_ohm": "R (Ω)", "rc_s": "R·C (s)"},
    **{"local_slope_f_per_ohm": "dC/dR (F/Ω)", "r_single_ohm": "R, one exp (Ω)"},
    **{"q_c": "Q (C)", "u1_v": "U1 (V)", "frequency_hz": "f (Hz)", "z_imag_ohm": "Im Z (Ω)"},
    **{"c_parallel_f": "C parallel (F)", "r_parallel_ohm": "R parallel (Ω)"},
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
        Literal["time", "frequency"] | None,
        typer.Option(help="Default: time, or frequency for an infinite model."),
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
    from flows.cli.times import times_of
    from flows.procedures.twin import TwinRequest

    if not 0 <= u0 <= 1e6:
        raise InputError(f"--u0 must be from 0 to 1e6 V, not {u0:g}")
    request = circuit, times_of(tau), u0, loop_ohm, current_a, r1_rule, domain, netlist, deck
    result = plain(TwinRequest(*request).solve())
    for path in filter(None, (deck, netlist)):
        remark(f"Wrote {path}")
    print_json(result) if json else _show(result)


def _show(result: dict[str, Any]) -> None:
    columns = {key: text for key, text in _COLUMNS.items() if key in result["points"][0]}
    print_table(list(columns.values()), [[p[key] for key in columns] for p in result["points"]])
    slope = result["slope_f_per_ohm"]
    if slope is None:
        print("\nNo slope: C against R is a point here, not a line.")
    else:
        print(f"\nSlope {slope:.5g} F/Ω")
