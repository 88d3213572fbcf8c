"""The part of a rig that is the same on all hardware."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from math import inf, sqrt
from pathlib import Path
from threading import Event, Lock
from typing import Literal, Self, TypeVar

from bench.core.points import Finding
from bench.core.raw import RawPulse, RawWindow, Reading, Role, Scale
from bench.core.results import Station
from bench.errors import InputError, Interruption, RigError, Stopped
from bench.quality.calibration import Calibration, calibrations_of
from bench.specs.rig import RigFile, RigSpec
from drivers import mains
from drivers.layout import Layout, lay_out, share_out
from drivers.protocols import Clock, Design, Identity, Level, Ratings, RealClock, Rig, Short

T = TypeVar("T")
Diagnosis = tuple[Literal["ok", "note", "failed"], str]

_ATTEMPTS = 4
_BLEED_S = 0.1
_LISTEN_EVERY_S = 120.0
_LONGEST_SLEEP_S = 0.25


class BaseRig(Rig):
    """`zero` is both channels with no slot. `connection` is the slot in use, with its ratings."""

    opens_by_itself = False
    """Whether the hardware opens its switches when the host goes quiet."""

    identity: Identity
    zero: Reading

    def __init__(self, file: RigFile) -> None:
        """A driver opens its port here, and switches nothing."""
        self.file, self.spec, self.design = file, file.spec, self.design_of(file.spec)
        self.clock: Clock = RealClock()
        self.stop, self.is_open, self.at_work = Event(), False, Lock()
        self.calibration: Calibration | None = None
        self.loads_loop_ohm: float | None = None
        self.connection: tuple[int, Ratings] | None = None
        self.current_range = self.interruptions = 0
        self.floating_v = 0.0
        self._hum: mains.Hum | None = None
        self._cycle_s, self._listen_at_s = 0.0, -inf

    # What each driver gives, with the abstract methods of the protocols

    @staticmethod
    @abstractmethod
    def design_of(spec: RigSpec) -> Design: ...

    @abstractmethod
    def identify(self) -> Identity: ...

    @abstractmethod
    def make_safe(self) -> None:
        """Open every switch and relay."""

    @abstractmethod
    def select(self, slot: int) -> None: ...

    @abstractmethod
    def read(self, seconds: float) -> Reading: ...

    @abstractmethod
    def fire(self, layout: Layout, rest: Reading, role: Role) -> RawPulse: ...

    # What a driver may add to

    def begin(self) -> None:
        self.identity = self.identify()
        found, wanted = self.identity.board_id, self.spec.board_id
        if wanted and wanted.upper() != found.upper():
            raise RigError(
                f"board {found} answers on {self.spec.port}, but {self.file.path} names board "
                f"{wanted}; check the port, or correct board_id"
            )
        alike = found, len(self.design.ranges_a)
        own = [c for c in calibrations_of(self.file) if (c.board_id, len(c.u_ratio)) == alike]
        self.calibration = own[-1] if own else None

    def close(self) -> None:
        """Let go of the port."""

    def use_range(self, current_range: int) -> None:
        self.current_range = current_range

    def arm(self, taus_s: Sequence[float], shortest_s: float) -> None:
        switch_s, rate_hz = self.spec.switch_settle_s, self.design.sample_rate_hz
        self._layout = lay_out(taus_s, shortest_s, switch_s, rate_hz)

    def arm_outlasting(self, taus_s: Sequence[float], shortest_s: float) -> None:
        self.arm(taus_s, shortest_s)

    def pass_time(self, seconds: float) -> None:
        """Let up to that long pass, and raise what goes wrong meanwhile."""
        self.clock.sleep(min(seconds, _LONGEST_SLEEP_S))

    def recover(self) -> None:
        """After an `Interruption`, put the rig back as it was."""
        if self.connection:
            self.reconnect()

    def temperature_c(self) -> float | None:
        return None

    def self_test(self) -> tuple[list[Finding], list[Finding]]:
        return [], []

    def diagnoses(self) -> Mapping[str, Callable[[], Diagnosis]]:
        """The first steps of `rig doctor`, by name."""
        return {}

    def left_closed(self) -> list[str]:
        """The names of what is switched on now, as far as the driver can tell."""
        return [f"slot {self.connection[0]}"] if self.connection else []

    def transcript(self, clear: bool = False) -> str:
        """What last went over the wire, for the report of a failure."""
        return ""

    @classmethod
    def recorded(cls, file: RigFile, path: Path) -> AbstractContextManager[Self]:
        """The rig, not yet begun, writing a transcript of its `diagnoses` that can be replayed."""
        raise InputError(f"--transcript: the driver of rig {file.spec.name} cannot record one")

    # The same for all

    @classmethod
    @contextmanager
    def opened(cls, file: RigFile) -> Iterator[Self]:
        with closing(cls(file)) as rig:
            rig.begin()
            rig.is_open = True
            try:
                yield rig
            finally:
                rig.is_open = False
                rig._leave_safe()

    def _leave_safe(self) -> None:
        try:
            self.make_safe()
        except RigError as error:
            if not self.opens_by_itself:
                problem = f"rig {self.spec.name} may have left a switch closed ({error})"
                raise RigError(f"{problem}; cut its power now") from error

    @property
    def scale(self) -> Scale:
        return self.calibration.scale if self.calibration else self.design.scale

    @property
    def ranges_a(self) -> tuple[float, ...]:
        gains = self.scale.gains_over(self.design.scale)[1]
        return tuple(top_a * gain for top_a, gain in zip(self.design.ranges_a, gains, strict=True))

    @property
    def station(self) -> Station:
        identity, calibration = self.identity, self.calibration
        return Station(
            rig=self.spec.name,
            rig_kind=identity.kind,
            board_id=identity.board_id,
            firmware=identity.firmware,
            scale=self.scale,
            calibration_id=calibration.calibration_id if calibration else None,
            calibration_expires_at=calibration.expires_at if calibration else None,
        )

    @contextmanager
    def connected(self, slot: int, ratings: Ratings) -> Iterator[None]:
        try:
            self.zero = self.read_zero()
            self.connection = slot, ratings
            self.retrying(self.reconnect)
            if not self._cycle_s and self.clock.now_s() >= self._listen_at_s:
                self.retrying(self.hum_steps)
            yield
        finally:
            self.connection = None
            self._leave_safe()

    def reconnect(self) -> None:
        assert self.connection
        self.make_safe()
        self.use_range(0)
        self.select(self.connection[0])
        self.wait(0.001)

    def read_zero(self, current_range: int = 0) -> Reading:
        """Both channels with no slot."""

        def step() -> Reading:
            self.make_safe()
            self.use_range(current_range)
            return self.read_empty_bus()

        return self.retrying(step)

    def read_empty_bus(self) -> Reading:
        """With everything open, once the bus has bled empty."""
        self.wait(_BLEED_S)
        return self.read(mains.WHOLE_CYCLES_S)

    def hum_steps(self) -> float:
        self._hum = mains.listen(self.read, self.wait)
        self._listen_at_s = self.clock.now_s() + _LISTEN_EVERY_S
        if self._hum.is_heard and not self._cycle_s:
            self._cycle_s = mains.cycle_s(self.read, self.wait)
        return max(self._hum.peak) if self._hum.is_heard else 0.0

    def bus_leak_a(self) -> float | None:
        return None

    @property
    def noise_v(self) -> float:
        if self._hum and self._cycle_s:
            return self._hum.noise[1] * self.scale.volts_per_count
        return self._level(self.zero).noise_v

    def measure(self, seconds: float) -> Level:
        self.obey_stop()
        if self._cycle_s:
            seconds = max(round(seconds / self._cycle_s), 1) * self._cycle_s
        self._last_reading = self.read(seconds)
        return self._level(self._last_reading)

    def _level(self, reading: Reading) -> Level:
        step_a, step_v = self.scale.amps_per_count[self.current_range], self.scale.volts_per_count
        return Level(
            i_a=(reading.mean_i - self.zero.mean_i) * step_a,
            u_v=(reading.mean_u - self.zero.mean_u) * step_v,
            noise_a=sqrt(reading.variance_i) * step_a,
            noise_v=sqrt(reading.variance_u) * step_v,
            resolution_a=step_a,
            resolution_v=step_v,
            samples=reading.n,
        )

    def share_out(self, taus_s: Sequence[float]) -> list[tuple[float, ...]]:
        return share_out(taus_s, self.spec.hidden_s, self.design.sample_rate_hz)

    def short(self, role: Role) -> Short:
        self.obey_stop()
        rest = self._last_reading
        return Short(self._level(rest), self.fire(self._layout, rest, role), self.scale)

    def _record(
        self, layout: Layout, rest: Reading, role: Role, windows: Sequence[RawWindow], clipped: int
    ) -> RawPulse:
        return RawPulse(
            role=role,
            taus_s=layout.taus_s,
            sample_rate_hz=self.design.sample_rate_hz,
            current_range=self.current_range,
            gate_on=layout.lead,
            gate_off=layout.lead + layout.length,
            voltage_zero=self.zero,
            rest=rest,
            windows=tuple(windows),
            clipped=clipped,
            overruns=0,
        )

    def wait(self, seconds: float) -> None:
        until_s = self.clock.now_s() + seconds
        while (left_s := until_s - self.clock.now_s()) > 0:
            self.obey_stop()
            self.pass_time(left_s)

    def obey_stop(self) -> None:
        if self.stop.is_set():
            raise Stopped

    def retrying(self, step: Callable[[], T]) -> T:
        for attempt in range(_ATTEMPTS):
            try:
                if attempt:
                    self.recover()
                return step()
            except Interruption as interruption:
                self.interruptions += 1
                last = interruption
        raise RigError(f"{last} ({_ATTEMPTS} times in a row); check its power and cable")
