import sys
import threading
from collections.abc import Callable
from typing import Annotated

import typer

from bench.errors import InputError
from flows.cli.options import Json, Operator, RigFile, Wait
from flows.cli.output import print_json, print_notes, print_table, remark


def command(
    rig: RigFile,
    slot: Annotated[
        int | None,
        typer.Option(metavar="N", help="The dummy load to use. Default: the best known one."),
    ] = None,
    meter: Annotated[
        bool, typer.Option("--meter", help="Hold the load charged, and ask what a meter reads.")
    ] = False,
    meter_v: Annotated[
        float | None, typer.Option(metavar="V", help="That reading, given beforehand.")
    ] = None,
    meter_tolerance: Annotated[
        float, typer.Option(min=0, max=0.05, help="The meter's tolerance, as a fraction.")
    ] = 0.001,
    operator: Operator = None,
    wait: Wait = False,
    as_json: Json = False,
) -> None:
    """Calibrate a rig against a dummy load, and keep the result beside the rig file.

    Without a meter the voltage scale stays as it is; C and R do not depend on it. Whatever is in
    a slot gets a brief pulse at under 0.6 V, to record that slot's loop resistance.

    Example: capbench calibrate --rig rig.toml --meter
    """
    from drivers.access import RigAccess
    from flows.events import Progress
    from flows.procedures.calibrate import Meter, calibrate_rig

    access, read = RigAccess.of(rig), _typed_reading() if meter_v is None else lambda _: meter_v
    asked = Meter(read, meter_tolerance) if meter or meter_v is not None else None
    made, path, check = calibrate_rig(access.file, slot, asked, operator, wait, Progress.to(None))
    print_notes(note.message for note in check.notes)
    remark(f"The rig passed its reference check with this calibration. It is kept in {path}")
    if as_json:
        print_json(made)
        return
    nominal = access.design.scale
    scales = [("Voltage", made.volts_per_count, nominal.volts_per_count, made.u_voltage)]
    ranges = zip(made.amps_per_count, nominal.amps_per_count, made.u_ratio, strict=True)
    scales += [(f"Current range {k}", *values) for k, values in enumerate(ranges)]
    print_table(
        ("Scale", "V or A for a count", "From nominal (%)", "± (%)"),
        [(n, v, round(100 * (v / was - 1), 2), round(100 * u, 2)) for n, v, was, u in scales],
    )
    print()
    print_table(("Slot", "Loop (mΩ)"), [(s, round(r * 1e3, 1)) for s, r in made.loop_ohm.items()])
    print(f"\nCalibration {made.calibration_id} expires on {made.expires_at:%Y-%m-%d}.")


def _typed_reading() -> Callable[[int], float | None]:
    """The answer is read on a thread, since the board lets go of the load if the host is quiet."""
    lines: list[str] = []
    reader = threading.Thread(target=lambda: lines.append(sys.stdin.readline()), daemon=True)

    def read(slot: int) -> float | None:
        if reader.ident is None:
            remark(f"Put the meter across the dummy load in slot {slot}, and type its volts:")
            reader.start()
        reader.join(0.1)
        try:
            return float(lines[0].strip().rstrip("Vv ").replace(",", ".")) if lines else None
        except ValueError:
            raise InputError(
                f"{lines[0].strip()!r} is not a reading in volts, as 2.497 is"
            ) from None

    return read
