"""Captures of shorting pulses: which channel is the cell and which the shunt, and their scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.core.arrays import Array
from bench.core.points import Finding
from bench.errors import InputError
from bench.estimators.capture.steps import Step, closing_steps
from bench.estimators.capture.trace import Trace, traces_of
from bench.instruments.columns import Column
from bench.instruments.readings import NO_HINTS, SEE_COLUMNS, Hints, read_tables
from bench.instruments.waveform import Waveform, signal_columns, waveform_of

_SLOWEST_S = 0.045
_MOST_VOLTS = 20.0  # Whole numbers above this are a converter's counts.
_NAME_THEM = f"name the two to use, as in --columns time,cell,skip,shunt ({SEE_COLUMNS})"


@dataclass(frozen=True)
class Wiring:
    """What the files do not say. A probe's factor multiplies its channel."""

    shunt_ohm: float | None = None
    voltage_probe: float = 1.0
    current_probe: float = 1.0
    sample_rate_hz: float | None = None


@dataclass(frozen=True, eq=False)
class _Channel:
    path: Path
    time_s: Array
    column: Column
    values: Array
    step: Step

    @property
    def label(self) -> str:
        return self.column.label

    @property
    def named(self) -> str | None:
        quantity = self.column.heading.quantity
        return {"cell": "cell", "shunt": "shunt", "current": "shunt"}.get(quantity or "")


def read_traces(
    paths: Sequence[Path], wiring: Wiring, hints: Hints = NO_HINTS
) -> tuple[list[Trace], list[Finding]]:
    """The traces in these files. Files of one channel each are paired in the order given."""
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError("a file is named twice, so its pulses would count twice; name each once")
    pairs, alone = [], []
    flags: list[Finding] = []
    for path in paths:
        table = read_tables(path, hints)[0]
        columns = signal_columns(table)
        if not columns:
            raise InputError.at(path, f"no column holds a voltage or a current; {_NAME_THEM}")
        waveform = waveform_of(table, columns, wiring.sample_rate_hz, _SLOWEST_S)
        channels = _live_channels(path, columns, waveform)
        flags += waveform.flags
        if len(channels) == 1:
            alone += channels
        else:
            pairs.append(_cell_and_shunt(channels))
    traces = []
    for cell, shunt in pairs + _paired(alone):
        traces += _traces(cell, shunt, wiring)
        flags += _swap_flags(cell, shunt)
    return traces, flags


def _live_channels(path: Path, columns: Sequence[Column], waveform: Waveform) -> list[_Channel]:
    steps = closing_steps(waveform.signals)
    live = [
        _Channel(path, waveform.time_s, column, values, step)
        for column, values, step in zip(columns, waveform.signals, steps, strict=True)
        if step
    ]
    if not live:
        problem = "no shorting pulse was found: no channel steps by much more than its noise"
        raise InputError.at(path, f"{problem}; check the trigger and the time base")
    if len(live) == 1 < len(columns):
        problem = f"only {live[0].label} shows a pulse, but both the cell and the shunt must"
        raise InputError.at(path, f"{problem}; check the probes, or skip a column with --columns")
    return live


def _cell_and_shunt(channels: Sequence[_Channel]) -> tuple[_Channel, _Channel]:
    """By how each steps; headings decide only among those that step alike."""
    chosen = []
    for role, falls in (("cell", True), ("shunt", False)):
        alike = [c for c in channels if c.step.falls_to_zero == falls]
        named = [c for c in alike or channels if c.named == role]
        analogue = [c for c in alike if not c.step.two_levels]
        chosen.append(alike if len(alike) == 1 else named or analogue)
    cells, shunts = chosen
    if len(cells) != 1 or len(shunts) != 1 or cells == shunts or cells[0].column.in_amperes:
        labels = ", ".join(channel.label for channel in channels[:8])
        problem = f"it is not clear which of {labels} is the cell and which the shunt"
        raise InputError.at(channels[0].path, f"{problem}; {_NAME_THEM}")
    return cells[0], shunts[0]


def _paired(channels: Sequence[_Channel]) -> list[tuple[_Channel, _Channel]]:
    cells = [channel for channel in channels if channel.step.falls_to_zero]
    shunts = [channel for channel in channels if not channel.step.falls_to_zero]
    pairs = []
    for cell in cells:
        shunt = next((other for other in shunts if _same_pulse(cell, other)), None)
        if shunt is None:
            raise _unpaired(cell, "the cell's voltage", "shunt's")
        shunts.remove(shunt)
        pairs.append((cell, shunt))
    if shunts:
        raise _unpaired(shunts[0], "a current", "cell's")
    return pairs


def _same_pulse(cell: _Channel, shunt: _Channel) -> bool:
    """On one time base, and stepping together."""
    count, span_s = len(cell.time_s), abs(cell.time_s[-1] - cell.time_s[0])
    if count != len(shunt.time_s) or abs(cell.time_s - shunt.time_s).max() > span_s / count:
        return False
    return abs(cell.step.sample - shunt.step.sample) <= max(count / 100, 6)


def _unpaired(channel: _Channel, holds: str, other: str) -> InputError:
    problem = f"holds only {holds}, and no other file has the {other} channel of the same pulse"
    return InputError.at(channel.path, f"{problem}; give both files, saved on one time base")


def _traces(cell: _Channel, shunt: _Channel, wiring: Wiring) -> list[Trace]:
    source = str(cell.path) if cell.path == shunt.path else f"{cell.path} and {shunt.path}"
    in_counts = abs(cell.step.before) > _MOST_VOLTS and not (cell.values[:1000] % 1).any()
    if in_counts and wiring.voltage_probe == 1:
        problem = (
            f"{cell.label} rests at {cell.step.before:.0f}, which looks like counts, not volts"
        )
        fix = "give the volts of one count with --voltage-probe and --current-probe"
        raise InputError.at(source, f"{problem}; {fix}")
    volts = wiring.voltage_probe * np.sign(cell.step.before)
    amps = wiring.current_probe * np.sign(shunt.step.after - shunt.step.before)
    heading = shunt.column.heading
    if not shunt.column.in_amperes and (heading.quantity != "current" or heading.unit):
        if wiring.shunt_ohm is None:
            problem = f"{shunt.label} is a voltage; give the shunt's resistance with --shunt-ohm"
            raise InputError.at(source, problem)
        amps /= wiring.shunt_ohm
    elif not shunt.column.in_amperes and wiring.shunt_ohm is not None:
        problem = f"{shunt.label} may be in amperes, or in volts across the shunt"
        fix = "leave out --shunt-ohm, or say which, as in --columns time,cell,shunt/V or current/A"
        raise InputError.at(source, f"{problem}; {fix}")
    return traces_of(source, cell.time_s, _scaled(shunt, amps), _scaled(cell, volts))


def _scaled(channel: _Channel, factor: float) -> Array:
    """In place, since a channel is used once and may be most of the memory in use."""
    values = channel.values
    return values if factor == 1 else np.multiply(values, factor, out=values)


def _swap_flags(cell: _Channel, shunt: _Channel) -> list[Finding]:
    if cell.named != "shunt" and shunt.named != "cell":
        return []
    message = f"{cell.label} behaves as the cell and {shunt.label} as the shunt, and were read so"
    return [Finding("channels_swapped", f"{cell.path}: {message}")]
