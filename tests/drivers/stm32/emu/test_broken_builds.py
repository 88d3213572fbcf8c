"""Each build has one mistake that would fail on silicon, and the models must name it."""

import pytest

from bench.errors import RigError
from drivers.stm32.emu.machine import Pace
from tests.conformance.terminal import CELL, EMPTY, SAMPLES_PER_MS, Terminal
from tests.firmware_image import build_edited, use_image

SYSTEM, PINS, SERIAL = "chip/system.c", "chip/pins.c", "chip/serial.c"
CONVERTERS, TIMERS, MAIN = "chip/converters.c", "chip/timers.c", "chip/main.c"
ON_TEMP = "    return ADC_JDR1(ADC1);"

MISTAKES = {
    "no clock": (SYSTEM, " | RCC_APB2ENR_ADC2EN", "", "ADC2_.* without its clock"),
    "ADC clock": (SYSTEM, "ADC_DIVIDE_6 = 2", "ADC_DIVIDE_6 = 1", "ADC clock is 18 MHz"),
    "wait states": (SYSTEM, "WAIT_STATES = 2", "WAIT_STATES = 1", "1 flash wait states, and 72"),
    "pin mode": (SERIAL, "PA_TX, PIN_PERIPHERAL", "PA_TX, PIN_OUTPUT", "wrong pin mode: PA9"),
    "trigger": (CONVERTERS, "TRIGGER_TIM3 = 4", "TRIGGER_TIM3 = 3", "trigger: ADC1 .* TIM2_CC2"),
    "baud rate": (SERIAL, "CLOCK_HZ / BAUD", "CLOCK_HZ / 2u / BAUD", "baud rate: .* at 230769"),
    "unfed watchdog": (MAIN, "watchdog_feed();", "(void)0;", "watchdog was not fed for 66.7 ms"),
    "unknown register": (
        CONVERTERS,
        ON_TEMP,
        "    return (&ADC_DR(ADC1))[1];",
        "unknown register at 0x40012450",
    ),
}
FINER_MISTAKES = {
    "APB1 clock": (SYSTEM, "APB_DIVIDE_2 = 4", "APB_DIVIDE_2 = 0", "APB1 runs at 72 MHz"),
    "overclocked": (SYSTEM, "PLL_TIMES_9 = 7", "PLL_TIMES_9 = 8", "PLL gives 80 MHz"),
    "crystal not ready": (SYSTEM, "while (!(RCC_CR & RCC_CR_HSERDY)) {}", "", "HSERDY"),
    "locked watchdog": (SYSTEM, "IWDG_KR = KEY_UNLOCK;", "", "IWDG_PR is locked"),
    "no watchdog": (MAIN, "watchdog_start();", "", "watchdog has not been started"),
    "reset key": (SYSTEM, "AIRCR_KEY = 0x05FA", "AIRCR_KEY = 0xFA05", "without the key"),
    "digital input": (CONVERTERS, "pin, PIN_ANALOG", "pin, PIN_PULLED", r"PA0 \(current\)"),
    "undriven switch": (PINS, "start_output(GPIOB, PB_DRAIN, false);", "", "PB1 .* floating"),
    "gate not on the timer": (TIMERS, "PA_GATE, PIN_PERIPHERAL", "PA_GATE, PIN_OUTPUT", "PA8"),
    "set-point not on the timer": (PINS, "POINT, PIN_PERIPHERAL", "POINT, PIN_OUTPUT", "PB6"),
    "no EXTTRIG": (CONVERTERS, " | ADC_CR2_EXTTRIG", "", "EXTTRIG is clear"),
    "slave triggered": (CONVERTERS, "EXTSEL, TRIGGER_SOFTWARE));", "EXTSEL, 4));", "ADC2 is start"),
    "independent ADCs": (CONVERTERS, "SIMULTANEOUS = 1", "SIMULTANEOUS = 0", "DUALMOD"),
    "no calibration": (CONVERTERS, "ADC_CR2(adc) |= ADC_CR2_CAL;", "", "finished calibration"),
    "no power-up time": (CONVERTERS, "spin(CLOCK_HZ / 100000u);", "", "before it had powered up"),
    "stray conversion": (CONVERTERS, "|= ADC_CR2_DMA", "|= ADC_CR2_ADON", "stray conversion"),
    "slow sampling": (CONVERTERS, "13_5_CYCLES = 2", "13_5_CYCLES = 7", "still converting"),
    "injected in JSQ1": (CONVERTERS, "PUT(ADC_JSQR_JSQ4, injected)", "injected", "JSQ4"),
    "half a pair": (CONVERTERS, "DMA_32_BITS = 2", "DMA_32_BITS = 1", "must move 32 bits"),
    "DMA not circular": (CONVERTERS, " | DMA1_CCR_CIRC", "", "not circular"),
    "DMA channels swapped": (SERIAL, "TX = 4, DMA_RX = 5", "TX = 5, DMA_RX = 4", "DMA1|overrun"),
    "receiver not served": (SERIAL, " | USART1_CR3_DMAR", "", "USART1 overrun"),
    "parity": (SERIAL, "USART1_CR1_UE |", "USART1_CR1_UE | 0x400u |", "CR1: bits 0x00000400"),
    "no TRGO": (TIMERS, "TRGO_ON_UPDATE = 2", "TRGO_ON_UPDATE = 0", "TRGO"),
    "wrong master timer": (TIMERS, "TRIGGER_TIM1 = 0", "TRIGGER_TIM1 = 3", "watchdog was not fed"),
    "rate": (TIMERS, "(TIM3) = PERIOD_CYCLES - 1u", "(TIM3) = PERIOD_CYCLES", "99861 samples"),
    "gate edge at the hold": (TIMERS, "CYCLES / 2u - HOLD", "CYCLES / 7u - HOLD", "not midway"),
}
CRASHES = {
    "undefined instruction": ("__builtin_trap();", "CPU fault: Invalid instruction"),
    "wild pointer": ("return *(volatile uint32_t *)0x20005000u;", r"0x20005000.*converters\.c:6\d"),
    "write to flash": ("return *(volatile uint32_t *)0x08000100u = 0;", "write to 0x08000100"),
    "stack overflow": (
        'for (;;) __asm__ volatile("push {r0}");',
        "just below RAM: a stack overflow",
    ),
    "endless loop": ("for (;;) {}", "watchdog was not fed"),
}


def work(folder):
    terminal = Terminal("emu", folder)
    terminal.do("SESS", f"SLOT {CELL}")
    terminal.fields("TEMP?")
    terminal.pulse(100)
    terminal.do("*RST")
    terminal.sleep(20)


def test_the_unedited_build_does_the_same_work_without_complaint(tmp_path, monkeypatch):
    use_image(monkeypatch, build_edited(tmp_path, MAIN, "watchdog_feed();", "watchdog_feed();"))
    work(tmp_path)


@pytest.mark.parametrize(
    "name", [*MISTAKES, *(pytest.param(name, marks=pytest.mark.slow) for name in FINER_MISTAKES)]
)
def test_a_misconfiguration_is_named(name, tmp_path, monkeypatch):
    *edit, message = (MISTAKES | FINER_MISTAKES)[name]
    use_image(monkeypatch, build_edited(tmp_path, *edit))
    with pytest.raises(RigError, match=message):
        work(tmp_path)


def test_a_misconfigured_board_opens_and_keeps_its_first_cause(tmp_path, monkeypatch):
    use_image(monkeypatch, build_edited(tmp_path, *MISTAKES["unknown register"][:3]))
    terminal = Terminal("emu", tmp_path)
    terminal.do("SESS", f"SLOT {CELL}", "DRAIN 1")
    for command in ("TEMP?", "SAFE"):
        with pytest.raises(RigError, match=r"unknown register .* \(near 0x0800\w+, chip/conv"):
            terminal.ask(command)
        assert terminal.probe.all_open


@pytest.mark.parametrize("name", CRASHES)
def test_a_crash_is_named_and_the_chip_comes_back_open(name, tmp_path, monkeypatch):
    code, message = CRASHES[name]
    use_image(monkeypatch, build_edited(tmp_path, CONVERTERS, ON_TEMP, code))
    terminal = Terminal("emu", tmp_path)
    terminal.do("SESS", f"SLOT {CELL}", "DRAIN 1")
    with pytest.raises(RigError, match=message):
        terminal.ask("TEMP?")
    # A fault's handler has to open the switches long before the watchdog would.
    terminal.sleep(20)
    assert terminal.probe.all_open
    terminal.sleep(100)
    terminal.do("SESS")
    terminal.shows(reset="WATCHDOG")


@pytest.mark.slow
@pytest.mark.parametrize(
    "clock", ["", "TIM_CR1(TIM3) = 0; RCC_CFGR &= ~RCC_CFGR_SW;"], ids=["crystal", "no crystal"]
)
def test_the_fault_handler_gives_the_current_2_ms_on_either_clock(clock, tmp_path, monkeypatch):
    """When the crystal stops, the chip moves to its own 8 MHz and enters the same handler."""
    use_image(monkeypatch, build_edited(tmp_path, CONVERTERS, ON_TEMP, clock + "__builtin_trap();"))
    terminal = Terminal("emu", tmp_path)
    terminal.do("SESS", f"SLOT {CELL}", "DRAIN 1")
    terminal.board.pace = Pace(cycles_per_instruction=1)
    with pytest.raises(RigError, match="CPU fault"):
        terminal.ask("TEMP?")
    terminal.sleep(30)
    (drain_off, _), (relay_off, _) = (terminal.probe.changes(pin)[-1] for pin in ("drain", "slot"))
    assert (relay_off - drain_off) / SAMPLES_PER_MS == pytest.approx(2, abs=0.05)


def test_a_fault_in_the_fault_handler_is_ended_by_the_watchdog(tmp_path, monkeypatch):
    image = bytearray(build_edited(tmp_path, CONVERTERS, ON_TEMP, "__builtin_trap();").read_bytes())
    image[12:16] = bytes(4)  # The HardFault vector.
    (tmp_path / "locks.bin").write_bytes(image)
    use_image(monkeypatch, tmp_path / "locks.bin")
    terminal = Terminal("emu", tmp_path)
    terminal.do("SESS", f"SLOT {CELL}", "DRAIN 1")
    with pytest.raises(RigError, match="CPU fault"):
        terminal.ask("TEMP?")
    terminal.sleep(50)
    assert terminal.probe.pins.drain
    terminal.sleep(20)
    assert terminal.probe.all_open


def test_a_relay_that_does_not_wait_for_the_bus_meets_a_false_trip(tmp_path, monkeypatch):
    use_image(monkeypatch, build_edited(tmp_path, "logic/selection.c", "(50u *", "(0u *"))
    terminal = Terminal("emu", tmp_path)
    terminal.do("SESS", f"SLOT {EMPTY}")
    terminal.shows(trip="REVERSED")


def test_ram_that_start_up_does_not_clear_holds_junk(tmp_path, monkeypatch):
    use_image(monkeypatch, build_edited(tmp_path, "chip/startup.c", "*word = 0;", "(void)word;"))
    with pytest.raises((RigError, AssertionError)):
        work(tmp_path)
