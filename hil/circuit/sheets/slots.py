"""The slot decoder and the slots. Slot 7's parts are numbered from 701.

A slot switches with no current flowing, which a power relay's contacts are not rated for. MOSFETs
have no least load and do not bounce. This kind promises only 1 µA of leakage, at 24 V. Far less is
usual at 3 V, but it has to be measured.
"""

from math import ceil

from hil.circuit import devices
from hil.circuit.drawing import Drawing
from hil.circuit.passives import capacitor, resistor
from hil.circuit.schematic import OPEN, Schematic

_BANK = 8
_LOGIC = {"E1": "GND", "E2": "GND", "VCC": "+5V", "GND": "GND"}


def wire(circuit: Schematic, count: int, rail: str) -> None:
    banks = ceil(count / _BANK)
    enables = {f"Y{k}": f"BANK{k}" if k < banks else OPEN for k in range(_BANK)}
    circuit.add("U10", devices.DECODER, A0="PA6", A1="PA7", A2="GND", E3="PB7", **enables, **_LOGIC)
    circuit.add("R52", resistor(10e3), "PB7", "GND")
    circuit.add("C30", capacitor(100e-9), "+5V", "GND")
    for bank in range(banks):
        _wire_bank(circuit, bank, count)
    for slot in range(1, count + 1):
        _wire_slot(circuit, slot, rail)


def _wire_bank(circuit: Schematic, bank: int, count: int) -> None:
    slots = dict(enumerate(range(bank * _BANK + 1, (bank + 1) * _BANK + 1)))
    inputs = {"A0": "PA3", "A1": "PA4", "A2": "PA5", "E3": f"BANK{bank}"}
    outputs = {f"Y{k}": f"SELECT{slot}" for k, slot in slots.items()}
    circuit.add(f"U{11 + bank}", devices.DECODER, **inputs, **outputs, **_LOGIC)
    circuit.add(f"C{31 + bank}", capacitor(100e-9), "+5V", "GND")
    inputs = {f"I{k + 1}": f"SELECT{slot}" for k, slot in slots.items()}
    outputs = {f"O{k + 1}": f"SINK{slot}" if slot <= count else OPEN for k, slot in slots.items()}
    circuit.add(f"U{15 + bank}", devices.COIL_DRIVER, **inputs, **outputs, COM="+12V", GND="GND")


def _wire_slot(circuit: Schematic, slot: int, rail: str) -> None:
    add = circuit.add
    gate, source, force, led, sink = (
        f"{net}{slot}" for net in ("GATE", "SOURCE", "FORCE", "LED", "SINK")
    )
    plus, minus = f"TAP{slot}+", f"TAP{slot}-"
    # The gates' drive floats, so the switch blocks a reversed cell too, and puts no current on
    # the bus. The sources float as well: the bus sees the two MOSFETs' capacitances in series.
    add(f"Q{slot}01", devices.POWER_FET, D=rail, G=gate, S=source)
    add(f"Q{slot}02", devices.POWER_FET, D=force, G=gate, S=source)
    add(f"U{slot}01", devices.PHOTO_DRIVER, A=led, K=sink, POS=gate, NEG=source)
    add(f"R{slot}01", resistor(680), "+12V", led)
    add(f"R{slot}02", resistor(10e6), gate, source)
    contacts = {"COM1": plus, "NO1": "SENSE+", "COM2": minus, "NO2": "SENSE-"}
    add(f"K{slot}01", devices.SENSE_RELAY, COILP="+12V", COILN=sink, **contacts)
    add(f"J{slot}01", devices.STUD, force)
    add(f"J{slot}02", devices.STUD, "RETURN")
    add(f"J{slot}03", devices.header(2), plus, minus)


def draw(sheet: Drawing) -> None:
    sheet.title("Slot 1. Slot 2 has Q201 and so on, up to slot 32.", 2, 3)
    sheet.lying("Q101", 40, 9)
    sheet.lying("Q102", 60, 9, flip=True)
    sheet.across("J101", 76, 9)
    sheet.across("J102", 94, 9)
    sheet.wire("Q101.D", (24, 9), heavy=True, name_at=(26, 9))
    sheet.wire("Q101.S", "Q102.S", heavy=True)
    sheet.wire("Q102.D", "J101.1", heavy=True)
    sheet.wire("J102.1", (108, 9), heavy=True, name_at=(104, 9))
    sheet.note("+ force", 74, 12)
    sheet.note("− force", 92, 12)
    sheet.across("R101", 10, 19)
    sheet.box("U101", 26, 19, "A . K", "POS . NEG")
    sheet.down("R102", 44, 20)
    sheet.wire("R101.2", "U101.A")
    sheet.wire("U101.POS", "Q101.G", (60, 13), "Q102.G")
    sheet.wire("R102.1", (44, 13))
    sheet.wire("U101.NEG", "R102.2", (53, 9))
    sheet.box("K101", 80, 19, "NO1 NO2 COILP COILN", "COM1 COM2", 5)
    sheet.box("J103", 97, 19, "1 2", "", 2)
    sheet.wire("K101.COM1", "J103.1")
    sheet.wire("K101.COM2", "J103.2")
    sheet.note("+ sense", 100, 19)
    sheet.note("− sense", 100, 21)

    sheet.title("Slot decoder. For more slots, Y1 to Y3 of U10 enable U12 to U14.", 2, 32)
    outputs, logic = "Y0 Y1 Y2 Y3 Y4 Y5 Y6 Y7", "A0 A1 A2 E1 E2 E3 VCC GND"
    sheet.box("U10", 14, 38, logic, outputs)
    sheet.box("U11", 40, 38, logic, outputs)
    sheet.box("U15", 60, 38, "I1 I2 I3 I4 I5 I6 I7 I8 GND", "O1 O2 O3 O4 O5 O6 O7 O8 COM")
    for k in range(_BANK):
        sheet.wire(f"U11.Y{k}", f"U15.I{k + 1}")
    for k, ref in enumerate(("R52", "C30", "C31")):
        sheet.down(ref, 80 + 10 * k, 45)
