"""A rig that the product knows nothing of: a power circuit and a 50 kHz recorder, both made up."""

from dataclasses import replace

import numpy as np

from capbench import Design, Identity, SampledRig
from drivers.physics.bus import Bus
from drivers.physics.settings import read_settings
from drivers.physics.slots import SimulatedSlots

RATE_HZ = 50_000
OPEN = Bus(short=False, drain=False, charger_v=None, charger_a=3.0)


class Instruments:
    """Stands in for the hardware, on a clock of its own."""

    def __init__(self, settings):
        self.cells, self.faults = SimulatedSlots(settings), settings.sim.faults
        self.slot, self.bus, self.t_s = 0, OPEN, 0.0
        self.random = np.random.default_rng(settings.sim.seed)

    def now_s(self):
        return self.t_s

    def sleep(self, seconds):
        self.record(25, max(seconds, 1e-6) / 25)

    def record(self, count, step_s=1 / RATE_HZ):
        samples = np.empty((2, 0))
        while left := count - samples.shape[1]:  # A flow ends where the charger changes its mode.
            t_s = (np.arange(left) + 0.5) * step_s
            flow = self.cells.follow(self.slot, self.bus, self.faults, self.t_s, t_s)
            self.t_s += len(flow.i_a) * step_s
            self.cells.advance(self.slot, flow, len(flow.i_a) * step_s, self.t_s)
            samples = np.hstack([samples, [flow.i_a, flow.u_v]])
        i_a, u_v = samples + self.random.normal(0, [[0.003], [0.0002]], samples.shape)
        return i_a * (1 + self.faults.current_gain_error), u_v


class ThirdRig(SampledRig):
    def __init__(self, file):
        super().__init__(file)
        self.clock = self.made_up = Instruments(read_settings(file.path))

    @staticmethod
    def design_of(spec):
        return Design(ranges_a=(100.0,), highest_v=5.0, sample_rate_hz=RATE_HZ)

    def identify(self):
        return Identity("recorder", "R-1", "1.0", kind="sim")

    def make_safe(self):
        self.made_up.slot, self.made_up.bus = 0, OPEN

    def select(self, slot):
        self.made_up.slot = slot

    def charge(self, towards_v):
        self.made_up.bus = replace(OPEN, charger_v=towards_v)

    def drain(self):
        self.made_up.bus = replace(OPEN, drain=True)

    def rest(self):
        self.made_up.bus = OPEN

    def sample(self, count):
        return self.made_up.record(count)

    def sample_short(self, before, during, after):
        pieces = []
        for count, short in ((before, False), (during, True), (after, False)):
            self.made_up.bus = replace(OPEN, short=short)
            pieces.append(self.made_up.record(count))
        return np.hstack(pieces)
