"""A rig of bought instruments: a scope, a supply and a relay board, with a shunt and a resistor.

A pulse's edges are found in the scope's record. The cell is fitted through the relay's bounce, and
that fit's clean short stands in for the first 25 ms. In `single` mode the pulse outlasts the last
τ, so the error of the relay board's timer does not matter. The 10 kΩ between a slot's power and
sense relays lets the scope see a welded relay.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Self

from bench.core.points import Finding
from bench.core.raw import Reading
from bench.errors import OVERVOLTAGE, REVERSED, MeasurementError, RigFault
from bench.specs.instruments import CHARGE_RELAY, DRAIN_RELAY, SHORT_RELAY, relays_of
from bench.specs.rig import RigFile, is_virtual
from drivers.base import Diagnosis
from drivers.instruments import design, diagnosis
from drivers.instruments.charger import Charger
from drivers.instruments.design import CURRENT_CHANNEL, RATE_HZ, TIMER_ERROR, TIMER_STEP_S
from drivers.instruments.devices.connect import open_relays, open_scope, open_supply
from drivers.instruments.devices.lines import LIVE, Lines
from drivers.instruments.devices.protocols import Clipped, Timing
from drivers.instruments.devices.transcript import recording
from drivers.instruments.recorder import Recorder
from drivers.instruments.timed_relays import TimedRelays
from drivers.protocols import OVER_RATED, Clock, Identity
from drivers.sampled import STUCK, SampledRig, Samples
from drivers.state.lock import instrument_lock

_LAG_S = 0.3  # The longest from a relay's command to the scope's trigger.
_PAST_THE_LAST_TAU_S = 0.03
_LONGEST_SLEEP_S = 0.1


class InstrumentRig(SampledRig):
    """Every relay closes on the relay board's timer, so none stays closed without the host.

    That board has no watchdog, so one that cannot be told to open is still reported.
    """

    design_of = staticmethod(design.design_of)

    def __init__(self, file: RigFile, lines: Lines = LIVE, clock: Clock | None = None) -> None:
        """`lines` records or replays the wires. `clock` is that of simulators served elsewhere."""
        super().__init__(file)
        own = design.instruments_of(file.spec)
        self._offset_is_known = self._sense_is_tried = False
        with ExitStack() as stack:
            scope_at, supply_at, board_at = str(own.scope), str(own.supply), str(own.relay_board)
            if is_virtual(file.spec.port):
                from drivers.instruments.sim.served import served

                simulated = stack.enter_context(served(file.path))
                (scope_at, supply_at, board_at), clock = simulated.addresses, simulated.clock
            self.clock = lines.clock(clock or self.clock)
            timing = Timing(self.clock, self.obey_stop)
            board = open_relays(
                board_at, timing, count=own.relays, unit=own.modbus_unit, lines=lines
            )
            stack.enter_context(closing(board))
            supply = open_supply(supply_at, timing, channel=own.supply_channel, lines=lines)
            stack.enter_context(closing(supply))
            scope = stack.enter_context(closing(open_scope(scope_at, timing, lines=lines)))
            self._opened = stack.pop_all()
        self.relays = TimedRelays(board, self.clock, self.spec.relay_settle_s)
        self.charger, self.recorder = Charger(supply, self.clock), Recorder(scope, file)

    @classmethod
    @contextmanager
    def recorded(cls, file: RigFile, path: Path) -> Iterator[Self]:
        with recording(path) as lines, closing(cls(file, lines)) as rig:
            yield rig

    def identify(self) -> Identity:
        """A calibration is the scope's, so its serial number stands for the rig."""
        scope, supply = self.recorder.scope.nameplate, self.charger.supply.nameplate
        real = not (scope.is_simulated or supply.is_simulated or is_virtual(self.spec.port))
        return Identity(scope.model, scope.serial, scope.firmware, "hardware" if real else "sim")

    def begin(self) -> None:
        if not is_virtual(self.spec.port):  # Two addresses may lead to one instrument.
            for plate in (self.recorder.scope.nameplate, self.charger.supply.nameplate):
                self._opened.enter_context(instrument_lock(f"{plate.model} {plate.serial}"))
        super().begin()
        self.retrying(self.make_safe)

    def close(self) -> None:
        self._opened.close()

    def make_safe(self) -> None:
        try:
            self.relays.open_all()
        finally:
            self.charger.turn_off()

    def recover(self) -> None:
        self.make_safe()
        super().recover()

    def select(self, slot: int) -> None:
        self.relays.close(*relays_of(slot))
        self._sense_is_tried = False

    def charge(self, towards_v: float) -> None:
        """The supply is never set above the rating of what it is about to charge."""
        top_v, amps = self.design.highest_v, self.spec.charger_a
        if self.connection:
            ratings = self.connection[1]
            top_v, amps = min(top_v, ratings.max_v or top_v), min(amps, ratings.max_current_a)
        setting = round(min(max(towards_v, 0.0), top_v), 3), amps, round(OVER_RATED * top_v, 2)
        self.relays.open(DRAIN_RELAY)
        if setting != self.charger.setting:
            self.relays.open(CHARGE_RELAY)
            self.charger.turn_on(*setting)
        self.relays.close(CHARGE_RELAY)

    def drain(self) -> None:
        self.relays.open(CHARGE_RELAY)
        self.relays.close(DRAIN_RELAY)

    def rest(self) -> None:
        self.relays.open(CHARGE_RELAY, DRAIN_RELAY)

    def pass_time(self, seconds: float) -> None:
        self.relays.hold(0.0)
        self.clock.sleep(min(seconds, _LONGEST_SLEEP_S))

    def sample(self, count: int) -> Samples:
        self.recorder.arm(0, count)
        self.relays.hold(3 * count / RATE_HZ)
        i_a, u_v = self._collected()
        self.relays.require_held()
        if CHARGE_RELAY in self.relays.held and self.charger.setting:
            volts, amps, _ = self.charger.setting
            if -i_a.mean() < amps / 10:
                diagnosis.follow_the_supply(self, volts, float(u_v.mean()) - self.offset_v)
        return i_a, u_v

    def arm(self, taus_s: Sequence[float], shortest_s: float) -> None:
        self._arm(taus_s, shortest_s, taus_s[-1], outlasts=False)

    def arm_outlasting(self, taus_s: Sequence[float], shortest_s: float) -> None:
        sure_s = (1 + TIMER_ERROR) * taus_s[-1] + TIMER_STEP_S + _PAST_THE_LAST_TAU_S
        self._arm(taus_s, shortest_s, sure_s, outlasts=True)

    def _arm(
        self, taus_s: Sequence[float], shortest_s: float, least_s: float, outlasts: bool
    ) -> None:
        if self.connection and not self._sense_is_tried:
            self._sense_is_tried = diagnosis.try_the_sense_lead(self, self.connection[0])
        length_s = self.design.fired_s(least_s)
        late_s = _LAG_S + TIMER_ERROR * length_s + TIMER_STEP_S
        super().arm([length_s], length_s)
        tail = self._layout.tail + round(late_s * RATE_HZ)
        self._layout = replace(self._layout, taus_s=tuple(taus_s), tail=tail, outlasts=outlasts)

    def sample_short(self, before: int, during: int, after: int) -> Samples:
        """The contact closes up to the lag after `before`, which `after` has room for."""
        lag = round(_LAG_S * RATE_HZ)
        self.rest()
        self.recorder.arm(before + lag, during + after - lag)
        self.relays.hold((during + after) / RATE_HZ)
        self.relays.require_held()
        self.obey_stop()
        try:
            self.relays.pulse(SHORT_RELAY, during / RATE_HZ)
            return self._collected()
        except BaseException:
            self.make_safe()
            raise

    def _collected(self) -> Samples:
        try:
            return self.recorder.collect()
        except Clipped as clipped:
            if clipped.channel == CURRENT_CHANNEL:
                self.make_safe()
                message = f"{clipped}; check shunt_ohm, min_loop_ohm and the load resistor"
                raise MeasurementError("clipping", message) from None
        self.rest()
        u_v = self.recorder.roughly_v()
        self.make_safe()
        if not self.connection:
            raise RigFault(*STUCK)
        raise MeasurementError(*(REVERSED if u_v < 0 else OVERVOLTAGE))

    def read_empty_bus(self) -> Reading:
        zero = super().read_empty_bus()
        if not self._offset_is_known:
            self.offset_v = diagnosis.offset_of(self, zero)
            self._offset_is_known = True
        return zero

    def self_test(self) -> tuple[list[Finding], list[Finding]]:
        self._offset_is_known = False
        findings = diagnosis.zero_findings(self, self.read_zero())
        self.retrying(partial(diagnosis.try_the_bus, self))
        self.retrying(partial(diagnosis.try_the_timer, self))
        return findings, []

    def left_closed(self) -> list[str]:
        return [f"relay {relay}" for relay in sorted(self.relays.board.closed())]

    def diagnoses(self) -> Mapping[str, Callable[[], Diagnosis]]:
        return {name: partial(step, self) for name, step in diagnosis.STEPS.items()}
