from dataclasses import replace

import numpy as np
import pytest

from bench.errors import Interruption, RigError, Stopped
from drivers.instruments.devices.protocols import Capture, Clipped, Window
from drivers.instruments.devices.rigol_scopes import preamble_of
from drivers.instruments.mocks.bench import HARMLESS, SCOPES
from tests.drivers.instruments.devices.tapped import Tapped
from tests.drivers.instruments.devices.toy_world import SHORT, WINDOWS, bench, take, times_of

each_scope = pytest.mark.parametrize("model", SCOPES)
ACCURACY_V = {"SDS804X HD": 0.035, "DHO804": 0.075, "DS1054Z": 0.125}
"""The limits of gain and offset error, for 2.5 V at 0.5 V per division."""
PULSE = Capture(WINDOWS, before_s=0.1, after_s=0.4, rate_hz=20_000)


def pulse_in(record):
    """When channel 2 rose and fell, and both channels' means meanwhile."""
    high = record.volts[1] > 0.25
    t_s = times_of(record)[high]
    return t_s[0], t_s[-1], record.volts[0][high].mean(), record.volts[1][high].mean()


@each_scope
@pytest.mark.parametrize("quirks", [(), HARMLESS], ids=["plain", "quirky"])
def test_a_pulse_is_read_in_volts_and_seconds(model, quirks):
    with bench(scope=model, quirks=quirks) as b:
        scope, relays = b.scope(), b.relays()
        take(scope)
        scope.arm(PULSE)
        relays.close_for(1, 0.3)
        record = scope.collect()
    rose_s, fell_s, u_v, shunt_v = pulse_in(record)
    assert (rose_s, fell_s) == pytest.approx((0, 0.3), abs=1e-4)
    assert u_v == pytest.approx(2.0, abs=ACCURACY_V[model])
    assert shunt_v == pytest.approx(0.5, abs=ACCURACY_V[model] / 5)
    assert times_of(record)[[0, -1]] == pytest.approx([-0.1, 0.4], abs=1e-4)
    assert record.step_s <= 1 / 20_000
    assert record.code_v[1] == pytest.approx(record.code_v[0] / 5)


@each_scope
@pytest.mark.parametrize("quirk", HARMLESS)
def test_no_harmless_quirk_changes_a_sample(model, quirk):
    def samples(quirks):
        with bench(scope=model, quirks=quirks) as b:
            scope = b.scope()
            return np.hstack([take(scope, replace(SHORT, before_s=s)).volts for s in (0.004, 0.02)])

    assert np.array_equal(samples([quirk]), samples([]))


@each_scope
def test_a_forced_record_holds_the_time_before_the_force(model):
    with bench(scope=model) as b:
        scope = b.scope()
        scope.arm(replace(PULSE, before_s=0.3, after_s=0.1))
        b.world.set_relay(1, True, b.world.time_s + 0.2)
        b.timing.clock.sleep(0.25)
        assert pulse_in(scope.collect())[:2] == pytest.approx((-0.25, -0.05), abs=1e-4)


@each_scope
def test_a_long_record_is_joined_from_its_pages(model):
    with bench(scope=model) as b:
        scope, relays = b.scope(), b.relays()
        scope.arm(replace(PULSE, after_s=8.0, rate_hz=40_000))
        relays.close_for(1, 7.5)
        record = scope.collect()
    assert len(record.volts[0]) > 250_000
    assert pulse_in(record)[:2] == pytest.approx((0, 7.5), abs=1e-4)


@pytest.mark.parametrize(
    ("model", "bits", "code_v"),
    [("SDS804X HD", 12, 0.5 / 480), ("DHO804", 12, 0.5 / 469), ("DS1054Z", 8, 0.5 / 25)],
)
def test_a_record_states_the_step_that_its_samples_take(model, bits, code_v):
    with bench(scope=model) as b:
        scope = b.scope()
        record = take(scope)
    assert scope.bits == bits
    assert scope.nameplate.is_simulated
    assert record.code_v[0] == pytest.approx(code_v, rel=1e-3)
    assert np.diff(np.unique(record.volts[0])).min() == pytest.approx(code_v, rel=1e-3)


@pytest.mark.parametrize(
    ("preamble", "code", "volts", "start_s"),
    [
        ("0,0,1200,1,2.000000e-05,-1.456000e-02,0,4.000000e-02,-75,127", 127, 3.0, -0.01456),
        (
            "2,0,1000,1,2.000000E-6,-1.000000E-3,0.000000,1.3333E-04,-22459,32768",
            32768,
            2.9946,
            -1e-3,
        ),
    ],
    ids=["DS1000Z", "DHO804"],
)
def test_in_an_owners_preamble_the_middle_code_is_minus_the_offset(preamble, code, volts, start_s):
    read = preamble_of([float(field) for field in preamble.split(",")], 1000)
    assert (code - read.zero_code) * read.volts_per_code == pytest.approx(volts, abs=2e-4)
    assert read.start_s == start_s


@pytest.mark.parametrize(
    ("model", "division_v"), [("SDS804X HD", 0.2), ("DHO804", 0.1), ("DS1054Z", 0.2)]
)
def test_a_scale_whose_offset_cannot_reach_the_window_gives_way_to_a_coarser(model, division_v):
    with bench(scope=model) as b:
        record = take(b.scope(), replace(SHORT, windows=(Window(2.45, 2.55), WINDOWS[1])))
    assert b.mocks.scope.scope.channels[1].division_v == division_v
    assert record.volts[0].mean() == pytest.approx(2.5, abs=ACCURACY_V[model])


@each_scope
@pytest.mark.parametrize("rest_v", [3.5, 30.0, -1.0])
def test_a_signal_off_the_screen_is_refused(model, rest_v):
    with bench(scope=model) as b:
        b.world.rest_v = rest_v
        with pytest.raises(Clipped) as refusal:
            take(b.scope())
    assert refusal.value.channel == 1


@each_scope
def test_a_stale_record_is_refused(model):
    with bench(scope=model, quirks=["stale_record"]) as b:
        scope = b.scope()
        take(scope)
        for before_s, problem in [(0.02, "again"), (0.2, "does not cover"), (0.6, "other scales")]:
            with pytest.raises(Interruption, match=problem):
                take(scope, replace(SHORT, before_s=before_s))


@each_scope
def test_a_record_that_triggered_before_its_force_is_refused(model):
    with bench(scope=model) as b:
        scope = b.scope()
        scope.arm(SHORT)
        b.mocks.scope.scope.force()
        with pytest.raises(Interruption, match="before it was told to"):
            scope.collect()


@each_scope
def test_after_a_stalled_block_the_next_record_is_sound(model):
    tap = Tapped()
    tap.deaf_after = lambda sent, count: b"DATA?" in sent and count > 100
    with bench(scope=model, quirks=["stalled_block", "abandoned_block"]) as b:
        scope = b.scope(lines=tap)
        with pytest.raises(Interruption, match="no answer in time"):
            take(scope)
        assert take(scope).volts[0].mean() == pytest.approx(2.5, abs=ACCURACY_V[model])
    assert tap.sent.count(b"*IDN?\n") == 2


@each_scope
def test_a_scope_that_somebody_left_in_another_state_is_set_right(model):
    with bench(scope=model, quirks=HARMLESS) as b:
        for command in (":CHAN1:COUP AC", ":CHAN1:INV ON", ":CHAN4:DISP ON", ":STOP", ":TRIG:STOP"):
            b.mocks.scope.obey(command)
        b.mocks.scope.scope.channels[1].probe = 10
        assert take(b.scope()).volts[0].mean() == pytest.approx(2.5, abs=ACCURACY_V[model])


@pytest.mark.parametrize("mode", [b"NORMal\n", b"AUTO\n"])
def test_a_siglent_gets_its_depth_in_whichever_trigger_mode_takes_one(mode):
    with bench() as b:
        mock, set_depth = b.mocks.scope, b.mocks.scope.set_depth
        mock.set_depth = lambda *depth: mock.obey(":TRIG:MODE?") == mode and set_depth(*depth)
        assert take(b.scope()).step_s == pytest.approx(0.05 / 10_000)


def test_a_siglents_moved_reference_does_not_shift_the_time():
    with bench() as b:
        b.mocks.scope.obey(":TIM:REF:POS 45")
        scope, relays = b.scope(), b.relays()
        scope.arm(PULSE)
        relays.close_for(1, 0.3)
        assert pulse_in(scope.collect())[:2] == pytest.approx((0, 0.3), abs=1e-4)


@each_scope
@pytest.mark.parametrize("command", [":CHAN2:COUP AC", ":CHAN2:INV ON", ":CHAN1:SCAL 1"])
def test_a_hand_on_the_front_panel_spoils_one_pulse_and_no_more(model, command):
    with bench(scope=model) as b:
        scope = b.scope()
        take(scope, PULSE)
        b.mocks.scope.obey(command)
        with pytest.raises(Interruption):
            take(scope, PULSE)
        assert take(scope, PULSE).volts[0].mean() == pytest.approx(2.5, abs=ACCURACY_V[model])


@each_scope
def test_a_setting_that_does_not_take_is_named(model):
    tap = Tapped()
    tap.change = lambda sent, data: b"AC\n" if sent == b":CHANnel2:COUPling?\n" else data
    with bench(scope=model) as b, pytest.raises(RigError, match=r"CHANnel2:COUPling\? with 'AC'"):
        b.scope(lines=tap).arm(SHORT)


@each_scope
@pytest.mark.parametrize(
    ("query", "change", "problem"),
    [
        (b"DATA?", lambda data: data.replace(b"#", b"%"), "no block came"),
        (b"DATA?", lambda data: b"x" * 9 if len(data) == 9 else data, "header is garbled"),
        (b"DATA?", lambda data: b"000000002" if len(data) == 9 else data, "longer than its header"),
        (b"STATus?", lambda data: b"1\n", "as its trigger status"),
        (b"PREamble?", lambda data: b"?" + data[1:] if len(data) > 20 else data, "preamble"),
        (b"SRATe?", lambda data: b"9.9E37\n", "SRATe"),
    ],
)
def test_a_garbled_answer_is_refused(model, query, change, problem):
    tap = Tapped()
    tap.change = lambda sent, data: change(data) if query in sent else data
    with bench(scope=model) as b, pytest.raises(Interruption, match=problem):
        take(b.scope(lines=tap))


@each_scope
def test_a_scope_that_sends_no_samples_gives_no_record(model):
    with bench(scope=model) as b:
        b.mocks.scope.scope.steps = lambda *_: np.empty(0, np.int32)
        with pytest.raises(Interruption, match="sent 0 samples"):
            take(b.scope())


@each_scope
@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"after_s": 300.0}, "cannot record 300.02 s at 50000"),
        ({"windows": (Window(0, 100), WINDOWS[1])}, "cannot show 0 V to 100 V on channel 1"),
    ],
)
def test_what_a_scope_cannot_do_is_refused_before_it_is_armed(model, change, problem):
    with bench(scope=model) as b, pytest.raises(RigError, match=problem):
        b.scope().arm(replace(SHORT, **change))


@each_scope
def test_a_repeated_capture_sends_no_setting_again(model):
    tap = Tapped()
    with bench(scope=model) as b:
        scope = b.scope(lines=tap)
        take(scope)
        tap.sent.clear()
        take(scope)
        assert b.mocks.scope.errors == []
    assert not [sent for sent in tap.sent if sent.startswith((b":CHAN", b":TIM", b":ACQ"))]


def test_a_stop_ends_the_wait_for_a_long_record():
    def obey_stop():
        if b.world.time_s > 101:
            raise Stopped

    with bench(obey_stop=obey_stop) as b:
        with pytest.raises(Stopped):
            take(b.scope(), replace(SHORT, after_s=10.0))
        assert b.world.time_s < 101.3
