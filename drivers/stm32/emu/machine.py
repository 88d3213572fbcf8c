"""Runs the CPU and the peripherals in turn.

Firmware that reads a register twice, gets the same value and writes nothing in between is waiting.
Time then skips ahead: a little just after a pin moved or a request arrived, and more as things
stay quiet. The samples of the time skipped arrive by DMA, so the firmware still handles each one.

Timer edges and serial bytes happen at their exact times. What the firmware does in software can be
late by one skip. At two cycles an instruction, a turn of its main loop takes about 15 µs with no
request, 105 µs with a `STAT?` in a pulse, and 250 µs with a `PULS:DATA?` of 12 bins.
"""

from collections.abc import Callable
from dataclasses import dataclass

from drivers.stm32.emu.chip import Chip
from drivers.stm32.emu.clock import SAMPLE_TICKS, TICK_HZ
from drivers.stm32.emu.cpu import Cpu
from drivers.stm32.emu.errors import FirmwareError
from drivers.stm32.emu.memory import Memory

_SHORTEST_SKIP = 4 * SAMPLE_TICKS
_QUIET_SHARE = 4
_SLICE_INSTRUCTIONS = 1_000_000
_SKIPS_PER_SLICE = 8


@dataclass(frozen=True)
class Pace:
    """By default instructions take no time once sampling runs, and are not counted."""

    cycles_per_instruction: int | None = None
    longest_skip_samples: int = 512


class Machine:
    def __init__(self, chip: Chip, memory: Memory, has_line: Callable[[], bool]) -> None:
        self.chip, self._clock, self._has_line = chip, chip.clock, has_line
        self.cpu = Cpu(memory, self._read, self._write)
        self._seen: dict[int, int] = {}
        self._until = self._skips = self._timed_instructions = self._longest_skip = 0
        self._cycles = 0
        self._paused = self._locked_up = False

    def lock_up(self) -> None:
        self._locked_up = True

    def run(self, until: int, pace: Pace) -> None:
        """Run for a while, and at most until that time or the end of a line that is being sent."""
        if self._locked_up:
            self.chip.run(until, wakeable=True)
            return
        cycles = pace.cycles_per_instruction
        if cycles is None and not self.chip.sampling.running:
            cycles = 1  # Start-up has delay loops, which are shortest at this rate.
        self.cpu.count_instructions(cycles is not None)
        self._cycles, self._longest_skip = cycles or 0, pace.longest_skip_samples * SAMPLE_TICKS
        self._until, self._skips, self._paused = until, 0, False
        began = self._clock.now
        try:
            self.cpu.run(_SLICE_INSTRUCTIONS)
        except FirmwareError as error:
            if type(error) is not FirmwareError:
                raise
            raise FirmwareError(error.problem, self.cpu.address) from None
        self._spend_instructions()
        if self._clock.now == began and not self._paused:
            # The firmware is stuck in a loop. Time must pass for the watchdog to notice.
            self._spend(_SLICE_INSTRUCTIONS)

    def _read(self, address: int, size: int) -> int:
        if self._cycles:
            self._spend_instructions()
        value = self.chip.read(address, size)
        if self._seen.get(address) == value:
            if self._must_pause():
                return value
            self._skip()
            value = self.chip.read(address, size)
        elif self._cycles and self._must_pause():
            return value
        self._seen[address] = value
        return value

    def _write(self, address: int, size: int, value: int) -> None:
        if self._cycles:
            self._spend_instructions()
        self._seen.clear()
        self.chip.write(address, size, value)

    def _must_pause(self) -> bool:
        if (
            self._skips < _SKIPS_PER_SLICE
            and self._clock.now < self._until
            and not self._has_line()
        ):
            return False
        self._paused = True
        self.cpu.pause()
        return True

    def _skip(self) -> None:
        now = self._clock.now
        skip = max((now - self._clock.stirred_at) // _QUIET_SHARE, _SHORTEST_SKIP)
        self._skips += 1
        self._seen.clear()
        self.chip.run(min(now + min(skip, self._longest_skip), self._until), wakeable=True)

    def _spend_instructions(self) -> None:
        done, self._timed_instructions = self._timed_instructions, self.cpu.instructions
        self._spend((self.cpu.instructions - done) * self._cycles)

    def _spend(self, cycles: int) -> None:
        if cycles:
            spent = round(cycles * TICK_HZ / self.chip.rcc.core_hz)
            self.chip.run(self._clock.now + spent, wakeable=False)
