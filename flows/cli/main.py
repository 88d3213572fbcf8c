"""The entry point: finds the command, and turns errors into one message and an exit code."""

import importlib
import io
import pkgutil
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Annotated, NoReturn

import typer

from bench.errors import CapbenchError, InputError
from flows.cli import commands
from flows.cli.failed_output import abandon, is_own_empty_file, lack_of_room
from flows.cli.options import with_blocks
from flows.cli.output import SPELL_OUT, print_json

HELP = """Test supercapacitors by their C/R slope. Start with: capbench demo

Exit codes: 0 all good; 1 a cell did not pass, or a trend signals; 2 bad input; \
3 the rig is faulty, busy or unreachable, or a result could not be stored or written.
"""

_GROUPS = {
    "Getting started": "demo init",
    "At the bench": "plan qa panel sweep verify calibrate rig",
    "Unattended": "serve deploy",
    "Results": "trend report query health cell gauge recompute import compact upload",
    "Quality": "hold release scrap concede void certify certificate accept-loss",
    "Instrument files": "analyze eis discharge inspect",
    "Models": "twin fit figures",
}
_GROUP_OF = {name: group for group, names in _GROUPS.items() for name in names.split()}
_READER_GONE = 141  # As shells report SIGPIPE, for example after `| head`.


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"capbench {version('capbench')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Options that come before the command."""


def build_app(arguments: Sequence[str] = ()) -> typer.Typer:
    """The application, with only the command that `arguments` name loaded, if they name one.

    A module in `commands` offers a function `command`, or a Typer `app` of sub-commands.
    """
    app = typer.Typer(
        help=HELP, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
    )
    app.callback(help=HELP)(_options)
    modules = {
        m.name.rstrip("_").replace("_", "-"): m.name
        for m in pkgutil.iter_modules(commands.__path__)
    }
    in_order = [name for name in dict.fromkeys([*_GROUP_OF, *modules]) if name in modules]
    for name in [a for a in arguments[:1] if a in modules] or in_order:
        module = importlib.import_module(f"{commands.__name__}.{modules[name]}")
        if hasattr(module, "app"):
            app.add_typer(module.app, name=name, rich_help_panel=_GROUP_OF.get(name))
        else:
            app.command(name, rich_help_panel=_GROUP_OF.get(name))(with_blocks(module.command))
    return app


def _terminate(number: int, _: object) -> None:
    """Unwind as Ctrl-C does, so that the rig is opened at once and not by its heartbeat."""
    raise SystemExit(128 + number)


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _fail(message: str, exit_code: int, arguments: Sequence[str]) -> NoReturn:
    """The exit code gets through even if the message cannot."""
    try:
        print(f"capbench: {message}", file=sys.stderr, flush=True)
    except OSError:
        abandon(sys.stderr)
    try:
        if "--json" in arguments:
            print_json({"error": message, "exit_code": exit_code})
        print(end="", flush=True)
    except OSError:
        abandon(sys.stdout)
    sys.exit(exit_code)


def _run(arguments: Sequence[str]) -> None:
    try:
        with _unwinding_on_sigterm():
            build_app(arguments)(arguments, prog_name="capbench")
    except SystemExit as stop:
        if isinstance(stop.__context__, BrokenPipeError):  # Typer makes that exit code 1.
            raise stop.__context__ from None
        print(end="", flush=True)  # The command has succeeded only once its output is written.
        raise


def main(arguments: Sequence[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELL_OUT)
    is_data_file = is_own_empty_file(sys.stdout) and bool({"--csv", "--json"} & {*arguments})
    try:
        _run(arguments)
    except BrokenPipeError:
        abandon(sys.stdout)
        abandon(sys.stderr)
        sys.exit(_READER_GONE)
    except CapbenchError as error:
        if isinstance(error, InputError) and (full := lack_of_room(error)):
            _fail(_no_room(error.path or "a file", full), 3, arguments)
        _fail(str(error), error.exit_code, arguments)
    except Exception as error:
        if full := lack_of_room(error):
            abandon(sys.stdout, empty_it=is_data_file)  # Half a table would look like a whole one.
            _fail(_no_room(full.filename or "the output", full), 3, arguments)
        # Python's own exit code, 1, would tell a script that a cell did not pass.
        with suppress(OSError):
            traceback.print_exc()
        _fail(f"this is a fault in capbench itself: {error!r}", 3, arguments)


def _no_room(what: object, error: OSError) -> str:
    return f"cannot write {what}: {error.strerror}; free some space, or write to another disk"
