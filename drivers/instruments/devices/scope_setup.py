"""From a `Capture` to a scope's settings, each read back and sent only when it changes."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil

from bench.errors import RigError
from drivers.instruments.devices.protocols import Capture, Window
from drivers.instruments.devices.scpi import Scpi, SettingRefused, agrees

_STEPS = [float(f"{digit}e{power}") for power in range(-4, 3) for digit in (1, 2, 5)]
_DIVISIONS_V = [step for step in _STEPS if 0.001 <= step <= 10]
_DIVISIONS_S = [step for step in _STEPS if step <= 50]
_TICKS = 10
"""The trigger's place is a whole number of these per division."""


@dataclass(frozen=True)
class Dialect:
    """How one family of scopes differs from the others.

    `fixed` holds the settings that never change, in their order. `runs` are the ways to set the
    scope running so that it takes a depth, tried in turn. `depths` gives each one's spelling.
    `codes_per_division` counts as the data does, and `steps_per_division` as the converter does.
    """

    bits: int
    codes_per_division: float
    steps_per_division: float
    divisions: int
    depths: Mapping[int, str]
    fixed: Mapping[str, str]
    probe_1x: str
    time_scale: str
    time_offset: str
    source: str
    rising: str
    runs: tuple[tuple[str, ...], ...]
    stop: str
    single: str
    force: str
    statuses: frozenset[str]
    armed: str


@dataclass(frozen=True)
class Screen:
    """A channel as it really is set. It shows four divisions to each side of `middle_v`."""

    window: Window
    division_v: float
    middle_v: float


class Setup:
    """`before_s` and `after_s` are those of the whole screen, which is wider than was asked."""

    def __init__(self, scpi: Scpi, dialect: Dialect) -> None:
        self._scpi, self._dialect = scpi, dialect
        self._connection = -1
        self._answers: dict[str, str] = {}
        self._sent: dict[str, str | float] = {}
        self._timebase: tuple[float, float] | None = None
        self.screens: dict[int, Screen] = {}
        self.before_s = self.after_s = self.rate_hz = 0.0
        self.depth = 0

    def apply(self, capture: Capture) -> None:
        if min(capture.before_s, capture.after_s) < 0 or capture.rate_hz <= 0:
            raise ValueError(f"{capture} has a negative time, or no rate")
        known, self._connection = self._connection == self._scpi.connections, -1
        if not known:
            self._start_over()
        for channel, window in enumerate(capture.windows, 1):
            if channel not in self.screens or self.screens[channel].window != window:
                self.screens[channel] = self._show(channel, window)
        self._set_time(capture)
        self._set_trigger()
        self._connection = self._scpi.connections

    def require_unchanged(self) -> None:
        for header, answer in self._answers.items():
            if (now := self._scpi.ask(f"{header}?")) != answer:
                problem = f"had {header} changed from {answer} to {now[:40]}"
                raise self._scpi.confused(f"{problem}; leave its front panel alone")

    def _set(self, header: str, value: str | float, within: float = 0.0) -> str:
        if self._sent.get(header) != value:
            self._answers[header] = self._scpi.set(header, value, within)
            self._sent[header] = value
        return self._answers[header]

    def _start_over(self) -> None:
        self._answers, self._sent, self.screens, self._timebase = {}, {}, {}, None
        for command in self._dialect.runs[0]:
            self._scpi.write(command)
        for header, value in self._dialect.fixed.items():
            self._set(header, value)
        for header in (":CHANnel1:PROBe", ":CHANnel2:PROBe"):
            self._scpi.write(f"{header} {self._dialect.probe_1x}")
            self._answers[header] = self._scpi.expect(f"{header}?", 1)

    def _show(self, channel: int, window: Window) -> Screen:
        """A fine scale allows only a small offset, so a coarser one may be needed."""
        scale, offset = f":CHANnel{channel}:SCALe", f":CHANnel{channel}:OFFSet"
        low_v, high_v = window.low_v, window.high_v
        wanted_v = float(f"{-(low_v + high_v) / 2 + 0.0:.3g}")
        # A new scale can move the offset and the trigger's level.
        self._sent.pop(":TRIGger:EDGE:LEVel", None)
        for division_v in (step for step in _DIVISIONS_V if 0 < high_v - low_v <= 8.001 * step):
            self._set(scale, division_v)
            self._scpi.write(f"{offset} {wanted_v}")
            for _ in self._scpi.polls(0.1):
                self._answers[offset] = self._scpi.ask(f"{offset}?")
                if agrees(self._answers[offset], wanted_v, division_v / 20):
                    break
            middle_v = -self._scpi.number(f"{offset}?")
            if max(high_v - middle_v, middle_v - low_v) <= 4.03 * division_v:
                return Screen(window, division_v, middle_v)
        raise RigError(
            f"the {self._scpi.name} cannot show {low_v:g} V to {high_v:g} V on channel {channel}"
        )

    def _set_time(self, capture: Capture) -> None:
        """The slack of the 1-2-5 steps goes after the trigger."""
        divisions = self._dialect.divisions
        for division_s in _DIVISIONS_S:
            before = (ceil(capture.before_s / division_s * _TICKS) + 1) / _TICKS
            if before + (capture.after_s / division_s) + 1 / _TICKS <= divisions:
                break
        else:
            raise self._too_long(capture)
        if self._timebase != (division_s, capture.rate_hz):
            self._set_rate(division_s, capture)
            self._timebase = division_s, capture.rate_hz
            self._sent.pop(self._dialect.time_offset, None)
        offset_s = round((divisions / 2 - before) * division_s, 9)
        self._set(self._dialect.time_offset, offset_s, division_s / _TICKS / 2)
        self.before_s, self.after_s = before * division_s, (divisions - before) * division_s

    def _set_rate(self, division_s: float, capture: Capture) -> None:
        least = capture.rate_hz * division_s * self._dialect.divisions
        for depth in (depth for depth in self._dialect.depths if depth >= 0.999 * least):
            self._set_depth(division_s, depth)
            self.depth, self.rate_hz = depth, self._scpi.number(":ACQuire:SRATe?")
            if 0.999 * capture.rate_hz <= self.rate_hz:
                return
        raise self._too_long(capture)

    def _set_depth(self, division_s: float, depth: int) -> None:
        """A stopped scope ignores these."""
        header, spelling = ":ACQuire:MDEPth", self._dialect.depths[depth]
        for run in self._dialect.runs:
            for command in run:
                self._scpi.write(command)
            try:
                self._set(self._dialect.time_scale, division_s)
                self._scpi.write(f"{header} {spelling}")
                self._answers[header] = self._scpi.expect(f"{header}?", depth)
                return
            except SettingRefused:
                if run == self._dialect.runs[-1]:
                    raise

    def _too_long(self, capture: Capture) -> RigError:
        seconds = capture.before_s + capture.after_s
        return RigError(
            f"the {self._scpi.name} cannot record {seconds:g} s at {capture.rate_hz:g} samples "
            "a second; use a shorter pulse"
        )

    def _set_trigger(self) -> None:
        """A scope cannot turn its trigger off, so one that is to be forced waits off the screen."""
        screen = self.screens[1]
        level_v = screen.middle_v + 4.1 * screen.division_v
        self._set(":TRIGger:EDGE:SOURce", f"{self._dialect.source}1")
        self._set(":TRIGger:EDGE:SLOPe", self._dialect.rising)
        within_v = 0.1 * screen.division_v + 0.005 * abs(level_v)
        self._set(":TRIGger:EDGE:LEVel", round(level_v, 6), within_v)
