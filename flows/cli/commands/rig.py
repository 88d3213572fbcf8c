import sys
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from bench.errors import InputError, RigError
from flows.cli.options import Json, RigFile, Wait
from flows.cli.output import print_json, print_table, remark

app = typer.Typer(help="Find, flash, bring up or simulate a rig's board.", no_args_is_help=True)


@app.command("list")
def list_(
    identify: Annotated[
        bool, typer.Option("--identify", help="Open each USB port, and ask which board is on it.")
    ] = False,
    as_json: Json = False,
) -> None:
    """List this PC's serial ports, each as a rig file would name it.

    Example: capbench rig list --identify
    """
    from drivers.stm32 import ports

    rows: list[dict[str, Any]] = []
    for port in ports.serial_ports():
        rows.append({**vars(port), "board_id": None, "firmware": None, "problem": None})
        if identify and port.usb_id:
            try:
                board = ports.identify(port.device)
                rows[-1] |= {"board_id": board.board_id, "firmware": board.firmware}
            except RigError as error:
                rows[-1]["problem"] = str(error)
    if as_json:
        print_json(rows)
    elif rows:
        headings = ["Port", "Device", "Adapter", "USB ID", "Board", "Firmware", "Problem"]
        shown = len(headings) if identify else 4
        print_table(headings[:shown], [list(row.values())[:shown] for row in rows])
    else:
        remark('No serial port was found. Plug the adapter in, or try port = "sim://".')


@app.command()
def doctor(
    rig: RigFile,
    transcript: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Record what bought instruments say, for a test."),
    ] = None,
    wait: Wait = False,
    as_json: Json = False,
) -> None:
    """Bring up a new or mended rig step by step, and say what to do at the first fault.

    Example: capbench rig doctor --rig rig.toml
    """
    from drivers.access import RigAccess
    from flows.procedures.doctor import bring_up

    steps = []
    for step in bring_up(RigAccess.of(rig), wait, transcript):
        steps.append(step)
        line = f"{step.result.upper():<6}  {step.name:<16}  {step.message}"
        remark(line) if as_json else print(line, flush=True)
    passed = steps[-1].result != "failed"
    if as_json:
        print_json({"passed": passed, "steps": steps})
    raise typer.Exit(0 if passed else 3)


@app.command()
def flash(
    rig: RigFile,
    image: Annotated[
        Path | None,
        typer.Argument(help="A capbench.bin from `make firmware`. Default: the package's own."),
    ] = None,
    probe: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Use OpenOCD with this probe, such as stlink, or stlink:SERIAL for one of "
            "several. Default: stm32flash, on the port.",
        ),
    ] = None,
    unlock: Annotated[
        bool, typer.Option("--unlock", help="Erase and unlock a read-protected chip, unasked.")
    ] = False,
    wait: Wait = False,
    as_json: Json = False,
) -> None:
    """Write and verify a firmware image, and check that the rig's board runs it.

    It becomes the rig's released firmware, which HIL runs put back after a test build. Without
    --probe, first set the BOOT0 jumper to 1 and press reset.

    Example: capbench rig flash --rig rig.toml --probe stlink
    """
    from drivers.access import RigAccess
    from drivers.stm32.firmware import flash_release

    def may_unlock() -> bool:
        if not unlock and not sys.stdin.isatty():
            return False
        remark("The chip is read-protected. Unlocking it erases all that it holds, for good.")
        if unlock:
            return True
        remark("Unlock it and flash? [y/N]")
        return sys.stdin.readline().strip().lower() in ("y", "yes")

    def warn(warning: str) -> None:
        remark(f"warning: {warning}")

    file = RigAccess.of(rig).board_file("firmware to flash")
    identity = flash_release(file, image, probe, wait, may_unlock, warn)
    if not probe:
        remark("Set the BOOT0 jumper back to 0, or the next reset will stop in the boot loader.")
    if as_json:
        print_json(identity)
    else:
        print(f"Board {identity.board_id} runs firmware {identity.firmware}.")


@app.command()
def restore(rig: RigFile) -> None:
    """Open every switch, and put the released firmware back if a HIL run left a test build.

    A rig that is in use and holds no test build is left alone.

    Example: capbench rig restore --rig rig.toml
    """
    from drivers.access import RigAccess
    from drivers.stm32 import firmware

    access = RigAccess.of(rig)
    print(firmware.restore(access.file, access.driver))


@app.command()
def simulate(
    rig: RigFile,
    board: Annotated[
        Literal["sim", "emu"] | None,
        typer.Option(help="The Python board, or the firmware image. Default: emu for emu://."),
    ] = None,
    link: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Keep a link to the pseudo-terminal here.")
    ] = None,
    tcp: Annotated[
        int | None,
        typer.Option(
            min=0, max=65535, metavar="PORT", help="Serve on loopback TCP instead; 0 for any port."
        ),
    ] = None,
    quirk: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="split (replies come in pieces), late (one in ten is 0.45 s late), junk (before "
            "the first reply) or reset-on-open (then deaf for 1.2 s). May be repeated.",
        ),
    ] = None,
    log: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Add a line of JSON for each change of the outputs: at, t_s, slot, charge, "
            "drain, short, current_range, setpoint.",
        ),
    ] = None,
) -> None:
    """Serve the rig file's simulated rig in real time, until Ctrl-C. Prints the port to use.

    The board is wired as the sim table says. Its heartbeat trips when a host dies.

    Example: capbench rig simulate --rig rig.toml --link /tmp/bench-1
    """
    from bench.specs.rig import read_rig
    from drivers.stm32.sim.server import serve

    if (file := read_rig(rig)).spec.instruments:
        problem = "only a board is served so; simulated instruments start with each command"
        raise file.toml.error(("port",), problem)
    if link and tcp is not None:
        raise InputError("--link names a pseudo-terminal, so it cannot go with --tcp")

    def ready(port: str) -> None:
        print(port, flush=True)
        remark(f'Serving. Put port = "{port}" in a rig file; Ctrl-C stops.')

    serve(rig, board, link if tcp is None else tcp, quirk or [], log, ready)
