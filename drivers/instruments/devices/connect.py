"""From an address to an open instrument. Opening one switches nothing.

A package adds a driver as an entry point in the group `capbench.scopes` or `capbench.supplies`. It
is a class with `family`, its name for people, and `models`, a regular expression for the model
field of `*IDN?`. It is called with a `Scpi`, and a supply's also with the channel. Subclass
`ScpiScope` from scope.py, or `ScpiSupply` from supplies.py, which has two short examples.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib.metadata import entry_points
from typing import Any

from bench.errors import RigError
from drivers.instruments.devices.lines import LIVE, Lines, SerialLine, VisaLine
from drivers.instruments.devices.protocols import Relays, Scope, Supply, Timing
from drivers.instruments.devices.rigol_scopes import Dho800, Ds1000z
from drivers.instruments.devices.scpi import Scpi
from drivers.instruments.devices.siglent_scope import Sds800xHd
from drivers.instruments.devices.supplies import Dp800, Spd
from drivers.instruments.devices.waveshare import BAUD, WaveshareRelays

_DRIVERS: dict[str, tuple[str, Sequence[Any]]] = {
    "scope": ("capbench.scopes", (Sds800xHd, Dho800, Ds1000z)),
    "supply": ("capbench.supplies", (Dp800, Spd)),
}


def open_scope(address: str, timing: Timing, *, lines: Lines = LIVE) -> Scope:
    with _identified("scope", address, timing, lines) as (driver, scpi):
        scope: Scope = driver(scpi)
    return scope


def open_supply(address: str, timing: Timing, *, channel: int = 1, lines: Lines = LIVE) -> Supply:
    with _identified("supply", address, timing, lines) as (driver, scpi):
        supply: Supply = driver(scpi, channel)
    return supply


def open_relays(
    address: str, timing: Timing, *, count: int = 8, unit: int = 1, lines: Lines = LIVE
) -> Relays:
    connect = partial(lines.open, "relays", partial(SerialLine, address, timing.timeout_s, BAUD))
    return WaveshareRelays(f"relay board at {address}", connect, timing, count, unit)


@contextmanager
def _identified(
    role: str, address: str, timing: Timing, lines: Lines
) -> Iterator[tuple[Any, Scpi]]:
    connect = partial(lines.open, role, partial(VisaLine, address, timing.timeout_s))
    scpi = Scpi(f"{role} at {address}", connect, timing)
    try:
        yield _driver_for(role, scpi), scpi
    except BaseException:
        scpi.close()
        raise


def _driver_for(role: str, scpi: Scpi) -> Any:
    group, own = _DRIVERS[role]
    drivers = []
    for entry in entry_points(group=group):
        try:
            drivers.append(entry.load())
        except Exception as error:
            problem = f"the {role} driver {entry.value} does not load ({error})"
            raise RigError(f"{problem}; mend or uninstall its package") from error
    drivers += own
    for driver in drivers:
        if re.fullmatch(driver.models, scpi.nameplate.model):
            return driver
    raise RigError(
        f"the {scpi.name} is a {scpi.nameplate.maker} {scpi.nameplate.model}, for which there is "
        f"no {role} driver; there are drivers for {', '.join(d.family for d in drivers)}, and a "
        f"package can add one in the entry point group {group}"
    )
