"""The scope as a recorder of current and voltage, at the design's rate and in its steps.

It is triggered by the host and not by an edge, since a probe's current is too small to trigger on.
"""

import numpy as np

from bench.core.arrays import Array
from bench.errors import InputError, Interruption
from bench.specs.rig import RigFile
from drivers.instruments.design import RATE_HZ, codes_v, windows_of
from drivers.instruments.devices.protocols import Capture, Record, Scope, Window
from drivers.sampled import Samples

_ANY_CELL = Window(-20.0, 20.0)
_COARSER = 1.1
_SPARE = 2  # Samples, for a record whose ends fall between two of the scope's own.


class Recorder:
    def __init__(self, scope: Scope, file: RigFile) -> None:
        self.scope, self._file, self._windows = scope, file, windows_of(file.spec)
        self._steps_v, self._count = codes_v(file.spec), 0

    def arm(self, before: int, after: int) -> None:
        """For so many samples on each side of the next `collect`."""
        self._count = before + after
        self.scope.arm(
            Capture(self._windows, before / RATE_HZ, (after + _SPARE) / RATE_HZ, RATE_HZ)
        )

    def collect(self) -> Samples:
        record = self.scope.collect()
        self._require_fine_steps(record)
        rows = zip(record.volts, self._steps_v, strict=True)
        u_v, shunt_v = (_in_steps(_binned(v, record.step_s, self._count), s) for v, s in rows)
        return shunt_v / self._file.spec.shunt_ohm, u_v

    def roughly_v(self) -> float:
        """The voltage channel on a scale that holds any cell, either way round."""
        self.scope.arm(Capture((_ANY_CELL, _ANY_CELL), 0.0, 0.002, RATE_HZ))
        return float(self.scope.collect().volts[0].mean())

    def _require_fine_steps(self, record: Record) -> None:
        """Every uncertainty counts on the design's steps, so a coarser scope is refused."""
        for channel, code_v, step_v in zip((1, 2), record.code_v, self._steps_v, strict=True):
            if code_v > _COARSER * step_v:
                raise InputError.at(
                    self._file.path,
                    f"instruments.scope_bits: channel {channel} of the "
                    f"{self.scope.nameplate.model} has steps of {code_v * 1e3:.3g} mV, and the "
                    f"uncertainties allow for {step_v * 1e3:.3g} mV; set scope_bits = 8",
                )


def _binned(volts: Array, step_s: float, count: int) -> Array:
    """Means of whole samples, so that no two share their noise."""
    bounds = np.rint(np.arange(count + 1) / (RATE_HZ * step_s)).astype(int)
    if bounds[-1] > len(volts) or (np.diff(bounds) < 1).any():
        raise Interruption("the scope gave fewer samples than it was asked for")
    return np.asarray(np.add.reduceat(volts[: bounds[-1]], bounds[:-1]) / np.diff(bounds))


def _in_steps(volts: Array, step_v: float) -> Array:
    """Each rounding is made good by the next. Else it would beat with the scope's own codes."""
    return np.diff(np.rint(np.cumsum(volts / step_v)), prepend=0.0) * step_v
