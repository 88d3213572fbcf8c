"""A rig in volts, amperes and seconds: locked, identified, calibrated, and safe when left."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Literal, TypeVar

from bench.core.raw import ADC_COUNTS, RawPulse, Reading, Scale
from bench.core.results import Station
from bench.errors import MeasurementError, RigError
from bench.quality.calibration import Calibration, calibrations_of
from bench.specs.rig import PEDESTAL, RigFile, read_rig
from drivers.board import Board, Status
from drivers.layout import Layout
from drivers.lock import rig_lock
from drivers.trial import refuse_test_build
from drivers.trips import error_for_trip
from drivers.wire.link import Link, Refused
from drivers.wire.protocol import LEAD, SAMPLE_RATE_HZ
from drivers.wire.transport import Interruption, Transport

T = TypeVar("T")

_ATTEMPTS = 4
_REPLUG_S = 20.0
_ZERO_S = 0.1
_REVERSED_COUNTS = 144
_NOISE_COUNTS = 16  # Kept between a rating and its trip, so that noise alone never trips.


@dataclass(frozen=True)
class Ratings:
    """What the thing in a slot may see. The board trips just above these."""

    max_current_a: float
    max_v: float


class Rig:
    """Made by `open_rig`. `zero` is both channels with no slot, read just before `connected`."""

    zero: Reading

    def __init__(self, file: RigFile, link: Link) -> None:
        self.file, self.spec = file, file.spec
        self.board, self.clock = Board(link), link.transport.clock
        self.interruptions = 0
        self.identity = self.board.hello()
        wanted = self.spec.board_id
        if wanted and wanted.upper() != self.identity.board_id:
            raise RigError(
                f"board {self.identity.board_id} answers on {self.spec.port}, but {file.path} "
                f"names board {wanted}; check the port, or correct board_id"
            )
        own = [c for c in calibrations_of(file) if c.board_id == self.identity.board_id]
        self.calibration: Calibration | None = own[-1] if own else None
        self.loads_loop_ohm: float | None = None  # The lowest in the last reference check.
        self._connection: tuple[int, Ratings] | None = None
        self._range = 0
        self.board.begin_session()
        self.trip_at_opening = self.board.status().trip
        self.board.clear_trip()

    @property
    def scale(self) -> Scale:
        return self.calibration.scale if self.calibration else self.spec.nominal_scale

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

    @property
    def supply_v(self) -> float:
        return self.scale.volts_per_count * ADC_COUNTS * self.spec.front_end.voltage_gain

    def volts(self, reading: Reading) -> float:
        return (reading.mean_u - self.zero.mean_u) * self.scale.volts_per_count

    def amps(self, reading: Reading) -> float:
        """The discharge current in a reading on range 0."""
        return (reading.mean_i - self.zero.mean_i) * self.scale.amps_per_count[0]

    def temperature_c(self) -> float | None:
        """From the MCP9700, or None if the reading shows that none is fitted."""
        code = self.redoing(self.board.temperature_code)
        celsius = (code * self.supply_v / ADC_COUNTS - 0.5) * 100
        return round(celsius, 1) if -40 <= celsius <= 125 else None

    @contextmanager
    def connected(self, slot: int, ratings: Ratings) -> Iterator[None]:
        """Select a slot, and open everything afterwards."""
        try:
            self.zero = self.read_zero()
            self._connection = slot, ratings
            self.redoing(self.reconnect)
            yield
        finally:
            self._connection = None
            # If the board cannot be told, it opens everything by itself when the host is quiet.
            with suppress(RigError):
                self.board.make_safe()

    def require_released(self) -> None:
        """Raise `RigFault` if the last relay stayed closed, or the shorting switch did.

        The board tests the bus only as it selects a slot, so work has to end with one more.
        """
        ratings = Ratings(self.spec.max_current_a, self.supply_v)
        with suppress(MeasurementError), self.connected(min(self.file.loads, default=1), ratings):
            pass

    def read_zero(self, current_range: int = 0) -> Reading:
        """Both channels with everything open, once the bus has bled empty."""

        def step() -> Reading:
            self.board.make_safe()
            self.use_range(current_range)
            self.wait(_ZERO_S)
            return self.read(_ZERO_S)

        return self.redoing(step)

    def reconnect(self) -> None:
        """Select the slot of `connected` again, whatever has been switched or has tripped."""
        assert self._connection
        self.board.make_safe()
        self.use_range(0)
        self._switch(self.board.select, self._connection[0])
        self.wait(0.001)

    def use_range(self, current_range: int) -> None:
        """Choose a current range, and the trip levels that go with it."""
        self.board.set_range(current_range)
        self._range = current_range
        if self._connection:
            ratings, scale = self._connection[1], self.scale
            current = ratings.max_current_a / scale.amps_per_count[current_range]
            voltage = 1.02 * ratings.max_v / scale.volts_per_count
            i_max, u_max = (round(PEDESTAL + _NOISE_COUNTS + n) for n in (current, voltage))
            top = ADC_COUNTS - 1
            self.board.set_limits(min(i_max, top), _REVERSED_COUNTS, min(u_max, top))

    def charge(self, towards_v: float) -> None:
        code = round(towards_v / self.supply_v * ADC_COUNTS)
        self._switch(self.board.charge, min(max(code, 1), ADC_COUNTS - 1))

    def drain(self) -> None:
        self._switch(self.board.drain, True)

    def rest(self) -> None:
        """Leave the cell open-circuit, but connected."""
        self.board.charge(0)
        self.board.drain(False)

    def wait(self, seconds: float) -> None:
        until_s = self.clock.now_s() + seconds
        while (left_s := until_s - self.clock.now_s()) > 0:
            self._checked(self.board.wait(left_s))

    def read(self, seconds: float) -> Reading:
        reading = self.board.measure(seconds)
        self._checked(self.board.status())
        return reading

    def fire(self, layout: Layout, rest: Reading, role: Literal["sweep", "probe"]) -> RawPulse:
        """Fire the pulse that `board.define_pulse` was given. `rest` was read just before."""
        self._switch(self.board.fire, self.board.status().count + 1)
        length_s = (LEAD + layout.length + layout.tail) / SAMPLE_RATE_HZ
        until_s = self.clock.now_s() + 1.1 * length_s + 5
        while self._checked(self.board.wait(length_s)).pulse == "RUN":
            if self.clock.now_s() > until_s and self.board.status().pulse == "RUN":
                raise RigError("a pulse did not end on time; check the board's crystal")
        record = self.board.read_record(layout)
        if record.overruns:
            raise Interruption("the board lost samples during a pulse")
        return RawPulse(
            role=role,
            taus_s=layout.taus_s,
            sample_rate_hz=SAMPLE_RATE_HZ,
            current_range=self._range,
            gate_on=LEAD,
            gate_off=LEAD + layout.length,
            voltage_zero=self.zero,
            rest=rest,
            windows=record.windows,
            clipped=record.clipped,
            overruns=record.overruns,
        )

    def redoing(self, step: Callable[[], T]) -> T:
        """Do a step, from its start again if the board resets or the line drops meanwhile."""
        for attempt in range(_ATTEMPTS):
            try:
                if attempt:
                    self.recover()
                return step()
            except Interruption as interruption:
                self.interruptions += 1
                last = interruption
        raise RigError(f"{last} ({_ATTEMPTS} times in a row); check the board's supply and cable")

    def recover(self) -> None:
        """Find the same board again, and put it back as it was."""
        transport, until_s = self.board.link.transport, self.clock.now_s() + _REPLUG_S
        while True:
            try:
                transport.reopen()
                identity = self.board.hello()
                break
            except Interruption as interruption:
                if self.clock.now_s() > until_s:
                    raise RigError(str(interruption)) from None
                self.clock.sleep(0.25)
        if identity != self.identity:
            raise RigError(
                f"{transport.name} came back as board {identity.board_id} with firmware "
                f"{identity.firmware}, which is not what this run began with"
            )
        self.board.begin_session()
        self.board.clear_trip()
        if self._connection:
            self.reconnect()

    def _switch(self, command: Callable[[T], None], value: T) -> None:
        try:
            command(value)
        except Refused:
            self._checked(self.board.status())
            raise

    def _checked(self, status: Status) -> Status:
        if status.trip == "NONE":
            return status
        self.board.make_safe()
        self.board.clear_trip()
        raise error_for_trip(status.trip)


@contextmanager
def open_rig(
    rig: RigFile | str | PathLike[str], *, wait: bool = False, purpose: str = "a script"
) -> Iterator[Rig]:
    """Lock the rig and open it. `purpose` is what others are told while they find it busy."""
    file = rig if isinstance(rig, RigFile) else read_rig(Path(rig))
    with rig_lock(file, purpose, wait):
        refuse_test_build(file)
        with open_locked(file) as opened:
            yield opened


@contextmanager
def open_locked(file: RigFile) -> Iterator[Rig]:
    """Open a rig whose lock the caller holds."""
    with closing(Transport(file.spec.port, file.path)) as transport:
        rig = Rig(file, Link(transport))
        try:
            yield rig
        finally:
            with suppress(RigError):
                rig.board.make_safe()
