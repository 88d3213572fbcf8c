"""The amplifiers for current and voltage, the pedestal, and the thermometer.

An ADC cannot read below zero, so both channels stand on a pedestal of 256 counts. It is a fraction
of the ADCs' reference, so it stays at 256 when that drifts. Both channels lag alike, by 4.8 µs.
"""

from hil.circuit import devices
from hil.circuit.drawing import Drawing
from hil.circuit.passives import capacitor, gain_resistor, resistor
from hil.circuit.schematic import Schematic


def wire(circuit: Schematic) -> None:
    add = circuit.add
    # On the ADCs' own supply, so that it cannot drive their pins beyond it.
    add(
        "U2",
        devices.ZERO_DRIFT_AMPLIFIER,
        **_amplifier("A", "I_PLUS", "I_MINUS", "I_RANGE0"),
        **_amplifier("B", "I_RANGE0", "I_FEEDBACK", "I_RANGE1"),
        **_amplifier("C", "U_PLUS", "U_MINUS", "U_OUT"),
        **_amplifier("D", "DIVIDER", "PEDESTAL", "PEDESTAL"),
        VDD="+3V3",
        VSS="AGND",
    )
    add(
        "U3",
        devices.BUFFER_AMPLIFIER,
        **_amplifier("A", "CLAMPED-", "BUFFERED-", "BUFFERED-"),
        **_amplifier("B", "CLAMPED+", "BUFFERED+", "BUFFERED+"),
        **_amplifier("C", "SMOOTHED", "SETPOINT", "SETPOINT"),
        **_amplifier("D", "AGND", "SPARE", "SPARE"),
        VDD="+5V",
        VSS="-5V",
    )
    add("R10", gain_resistor(1e3), "SHUNT-", "I_MINUS")
    add("R11", gain_resistor(3.6e3), "I_MINUS", "I_RANGE0")
    add("R12", gain_resistor(1e3), "SHUNT+", "I_PLUS")
    add("R13", gain_resistor(3.6e3), "I_PLUS", "PEDESTAL")
    add("R14", gain_resistor(2e3), "PEDESTAL", "I_FEEDBACK")
    add("R15", gain_resistor(18e3), "I_FEEDBACK", "I_RANGE1")
    ranges = {"B1": "I_RANGE0", "B2": "I_RANGE1"}
    add("U4", devices.CHANGEOVER, **ranges, A="I_OUT", S="PB5", VCC="+3V3", GND="AGND")
    add("R16", resistor(10e3), "PB5", "AGND")

    # When Q1 opens, the return wire's inductance lifts the whole cell, and both sense lines.
    add("R17", resistor(10e3), "SENSE-", "CLAMPED-")
    add("D4", devices.CLAMP_DIODES, A="-5V", MID="CLAMPED-", K="+3V3")
    add("R18", resistor(10e3), "SENSE+", "CLAMPED+")
    add("D5", devices.CLAMP_DIODES, A="-5V", MID="CLAMPED+", K="+3V3")
    add("R19", gain_resistor(20e3), "BUFFERED-", "U_MINUS")
    add("R20", gain_resistor(18e3), "U_MINUS", "U_OUT")
    add("R21", gain_resistor(20e3), "BUFFERED+", "U_PLUS")
    add("R22", gain_resistor(18e3), "U_PLUS", "PEDESTAL")

    add("R23", gain_resistor(15e3), "+3V3", "DIVIDER")
    add("R24", gain_resistor(1e3), "DIVIDER", "AGND")
    add("C10", capacitor(1e-6), "DIVIDER", "AGND")

    add("U5", devices.THERMOMETER, VDD="+3V3", OUT="T_OUT", GND="AGND")
    add("J8", devices.header(3), "+3V3", "T_OUT", "AGND")

    for channel, source in enumerate(("I_OUT", "U_OUT", "T_OUT")):
        add(f"R{25 + channel}", resistor(220), source, f"PA{channel}")
        add(f"C{11 + channel}", capacitor(22e-9), f"PA{channel}", "AGND")
    for number, rail in enumerate(("+3V3", "+3V3", "+5V", "-5V"), 14):
        add(f"C{number}", capacitor(100e-9), rail, "AGND")


def _amplifier(unit: str, plus: str, minus: str, output: str) -> dict[str, str]:
    return {f"P{unit}": plus, f"N{unit}": minus, f"OUT{unit}": output}


def draw(sheet: Drawing) -> None:
    sheet.title("Current: gain 3.6, or 36 when PB5 is high", 2, 3)
    _draw_difference(sheet, "A", 10, 28, 14)
    sheet.across("R14", 50, 8)
    sheet.across("R15", 62, 8)
    sheet.amplifier("U2", "B", 62, 14)
    sheet.box("U4", 80, 14, "B2 B1 S", "A VCC GND", 3)
    sheet.wire("R14.2", (56, 8), "R15.1")
    sheet.wire("U2.NB", (56, 8))
    sheet.wire("R15.2", (68, 14))
    sheet.wire("U2.OUTB", "U4.B2")
    sheet.wire("U2.OUTA", (44, 16), "U2.PB")
    sheet.wire("U4.B1", (70, 20), (44, 16))
    sheet.down("R16", 80, 27)

    sheet.title("Voltage: gain 0.9", 2, 28)
    for series, clamp, unit, y in (("R17", "D4", "A", 37), ("R18", "D5", "B", 49)):
        sheet.across(series, 12, y)
        sheet.across(clamp, 20, y)
        sheet.amplifier("U3", unit, 35, y - 2)
        sheet.wire(f"{series}.2", f"U3.P{unit}")
        sheet.wire(f"U3.N{unit}", (30, y - 7), (41, y - 2), f"U3.OUT{unit}")
    _draw_difference(sheet, "C", 19, 64, 41)
    sheet.wire("U3.OUTA", (45, 39), "R19.1")
    sheet.wire("U3.OUTB", (45, 43), "R21.1")

    sheet.title("Pedestal: a sixteenth of the supply, 256 counts", 2, 58)
    sheet.across("R23", 10, 67)
    sheet.down("R24", 16, 72)
    sheet.down("C10", 24, 72)
    sheet.amplifier("U2", "D", 35, 65)
    sheet.wire("R23.2", "U2.PD")
    sheet.wire("R24.1", (16, 67))
    sheet.wire("C10.1", (24, 67))
    sheet.wire("U2.ND", (30, 60), (41, 65), "U2.OUTD", (50, 65), name_at=(47, 65))

    sheet.title("Temperature", 60, 58)
    sheet.box("U5", 68, 65, "VDD . GND", "OUT", 3)
    sheet.box("J8", 84, 70, "2", "1 3", 2)
    sheet.wire("J8.2", (77, 65))
    for k, (source, y) in enumerate((("U4.A", 14), ("U2.OUTC", 41), ("U5.OUT", 65))):
        sheet.across(f"R{25 + k}", 94, y)
        sheet.down(f"C{11 + k}", 101, y + 5)
        sheet.wire(source, f"R{25 + k}.1")
        sheet.wire(f"R{25 + k}.2", (106, y), name_at=(104, y))
        sheet.wire(f"C{11 + k}.1", (101, y))

    sheet.title("The amplifiers' supplies, and the spare one", 2, 81)
    sheet.box("U2", 12, 87, "VDD VSS", "", 3)
    sheet.box("U3", 30, 87, "VDD VSS PD", "ND OUTD", 4)
    for k in range(4):
        sheet.down(f"C{14 + k}", 60 + 10 * k, 88)


def _draw_difference(sheet: Drawing, unit: str, first: int, x: int, y: int) -> None:
    minus, feedback, plus, pedestal = (f"R{first + k}" for k in range(4))
    sheet.amplifier("U2", unit, x, y)
    sheet.across(minus, x - 13, y - 2)
    sheet.across(plus, x - 13, y + 2)
    sheet.across(feedback, x, y - 6)
    sheet.across(pedestal, x, y + 7)
    sheet.wire(f"{minus}.2", f"U2.N{unit}")
    sheet.wire(f"{plus}.2", f"U2.P{unit}")
    sheet.wire(f"{feedback}.1", (x - 6, y - 2))
    sheet.wire(f"{pedestal}.1", (x - 6, y + 2))
    sheet.wire(f"{feedback}.2", (x + 6, y))
