"""The analogue front end and the two ADCs."""

import numpy as np
from numpy.typing import NDArray

from bench.core.arrays import Array
from drivers.physics.settings import Faults, Settings
from drivers.stm32.front_end import ADC_COUNTS, PEDESTAL

Codes = NDArray[np.uint16]

_AMPLIFIER_S = 5e-6
_OFFSET_COUNTS = 3.0  # What a sound board's amplifiers and ADCs may add.


class Converters:
    """Turns amperes and volts into counts: first without noise, as levels, and then as codes."""

    def __init__(self, settings: Settings, random: np.random.Generator) -> None:
        self._rig, self._sim, self._random = settings.rig, settings.sim, random
        offsets = random.uniform(-_OFFSET_COUNTS, _OFFSET_COUNTS, 3)
        *self._current_offsets, self._voltage_offset = offsets
        self.supply_v = settings.rig.front_end.supply_v * (1 + settings.sim.supply_error)

    def noise_counts(self, faults: Faults) -> float:
        return float(np.hypot(self._sim.noise_counts, faults.extra_noise_counts))

    def levels(self, i_a: Array, u_v: Array, current_range: int, faults: Faults) -> Array:
        """Both amplifiers' settled outputs, in counts, one row each."""
        front, per_v = self._rig.front_end, ADC_COUNTS / self.supply_v
        current_range = 0 if faults.stuck_range else current_range
        gain = front.current_gains[current_range] * (1 + faults.current_gain_error)
        gain *= 1 + faults.fine_range_gain_error * current_range
        current = (i_a + faults.current_offset_a) * self._rig.shunt_ohm * gain * per_v
        current += PEDESTAL + self._current_offsets[current_range]
        voltage = u_v * front.voltage_gain * (1 + faults.voltage_gain_error) * per_v
        voltage += PEDESTAL + self._voltage_offset
        # An amplifier's output stops at its rails, a little beyond the ADC's range.
        rail = ADC_COUNTS + 50
        current = np.minimum(current, faults.saturation_counts or rail)
        return np.asarray(np.clip([current, voltage], -50, rail))

    @staticmethod
    def settling(levels: Array, t_s: Array, before: Array) -> Array:
        """A first-order lag from the outputs `before`, on a signal that is slow beside it."""
        lagging = levels - _AMPLIFIER_S * np.gradient(levels, t_s, axis=1)
        fading = np.exp(-np.minimum(t_s / _AMPLIFIER_S, 50))
        return np.asarray(lagging + (before[:, None] - lagging[:, :1]) * fading)

    def codes(self, level: Array, faults: Faults) -> Codes:
        noisy = self._random.standard_normal(len(level), dtype=np.float32)
        noisy *= self.noise_counts(faults)
        noisy += level
        return np.rint(noisy, out=noisy).clip(0, ADC_COUNTS - 1, out=noisy).astype(np.uint16)

    def temperature_code(self, faults: Faults) -> int:
        """An MCP9700: 500 mV at 0 °C, and 10 mV for each kelvin."""
        level = (0.5 + 0.01 * self._sim.temperature_c) * ADC_COUNTS / self.supply_v
        return int(self.codes(np.array([level]), faults)[0])
