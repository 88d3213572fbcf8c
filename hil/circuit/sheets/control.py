"""The charger and the gate drivers.

The set-point is PWM at 17.6 kHz. Another charger will do if it:

- limits its current, and leaks nothing into the bus when it is off;
- follows the set-point from 0 to 3.3 V within 2 % + 20 mV, and along a straight line to 1 mV;
- brings the empty bus to 1 V within 1 ms of PB0 going high.

The chip's outputs are active high, and float during a reset and in the boot loader.
"""

from hil.circuit import devices
from hil.circuit.drawing import Drawing
from hil.circuit.passives import ballast_resistor, capacitor, resistor
from hil.circuit.schematic import OPEN, Schematic

_GATES = (("PA8", "SHORT", 22), ("PB0", "CHARGE", 100), ("PB1", "DRAIN", 100))


def wire(circuit: Schematic) -> None:
    add = circuit.add
    add("R30", resistor(10e3), "PB6", "AGND")
    add("R31", resistor(10e3), "PB6", "SMOOTHING")
    add("C20", capacitor(100e-9), "SMOOTHING", "AGND")
    add("R32", resistor(10e3), "SMOOTHING", "SMOOTHED")
    add("C21", capacitor(100e-9), "SMOOTHED", "AGND")
    add("R33", resistor(10), "SETPOINT", "SET")
    for k in range(2):
        out, limit = f"SHARE{k}", f"LIMIT{k}"
        unread = {"IMON": out, "TEMP": out}
        add(
            f"U{6 + k}",
            devices.CHARGE_REGULATOR,
            IN="+5V",
            SET="SET",
            OUT=out,
            ILIM=limit,
            **unread,
        )
        add(f"R{34 + k}", resistor(3.24e3), limit, out)  # 360 mA/kΩ above 450 Ω: 1 A
        add(f"R{36 + k}", ballast_resistor(0.2), out, "CHARGER")
        add(f"C{22 + k}", capacitor(1e-6), "+5V", "GND")
    # Each regulator needs a load of 5 mA, even at 0 V.
    add("R38", resistor(390), "CHARGER", "-5V")

    for k, (pin, name, gate_ohm) in enumerate(_GATES):
        add(f"R{40 + 4 * k}", resistor(10e3), pin, "GND")
        # Without this one, the pin would feed the 12 V rail while that is off.
        add(f"R{41 + 4 * k}", resistor(1e3), pin, f"IN_{name}")
        add(f"R{42 + 4 * k}", resistor(gate_ohm), f"OUT_{name}", f"G_{name}")
        add(f"R{43 + 4 * k}", resistor(10e3), f"G_{name}", "STAR")
    driver, rails = devices.GATE_DRIVER, {"VDD": "+12V", "GND": "GND"}
    add("U8", driver, INA="IN_SHORT", OUTA="OUT_SHORT", INB="GND", OUTB=OPEN, **rails)
    add("U9", driver, INA="IN_CHARGE", OUTA="OUT_CHARGE", INB="IN_DRAIN", OUTB="OUT_DRAIN", **rails)
    add("C24", capacitor(1e-6), "+12V", "GND")
    add("C25", capacitor(1e-6), "+12V", "GND")


def draw(sheet: Drawing) -> None:
    sheet.title("Charger: 2 A, and 0.1 Ω at its set voltage", 2, 3)
    for ref, x in (("R31", 14), ("R32", 25)):
        sheet.across(ref, x, 14)
    for ref, x in (("R30", 7), ("C20", 19), ("C21", 30)):
        sheet.down(ref, x, 19)
    sheet.amplifier("U3", "C", 39, 12)
    sheet.across("R33", 51, 12)
    sheet.wire("R31.1", (3, 14), name_at=(4, 14))
    sheet.wire("R30.1", (7, 14))
    sheet.wire("R31.2", "R32.1")
    sheet.wire("C20.1", (19, 14))
    sheet.wire("R32.2", "U3.PC")
    sheet.wire("C21.1", (30, 14))
    sheet.wire("U3.NC", (34, 7), (45, 12))
    sheet.wire("U3.OUTC", "R33.1")
    for k, y in enumerate((7, 21)):
        unit, limit, ballast = f"U{6 + k}", f"R{34 + k}", f"R{36 + k}"
        sheet.box(unit, 68, y, "SET . . . IN", "OUT IMON TEMP . ILIM")
        sheet.across(limit, 81, y + 8)
        sheet.across(ballast, 93, y)
        sheet.wire("R33.2", (57, y), f"{unit}.SET")
        sheet.wire(f"{unit}.OUT", f"{ballast}.1")
        sheet.wire(f"{unit}.TEMP", (75, y))
        sheet.wire(f"{unit}.IMON", (75, y + 2))
        sheet.wire(f"{unit}.ILIM", f"{limit}.1")
        sheet.wire(f"{limit}.2", (87, y))
    sheet.down("R38", 104, 19)
    sheet.wire("R36.2", (99, 21), "R37.2")
    sheet.wire("R38.1", (104, 14))
    sheet.wire("R37.2", (99, 14), (110, 14), name_at=(107, 14))

    sheet.title("Gate drivers", 2, 34)
    sheet.box("U8", 36, 39, "INA . INB GND", "OUTA . OUTB VDD")
    sheet.box("U9", 36, 52, "INA . GND . . . INB", "OUTA . VDD . . . OUTB")
    for k, (unit, half, y) in enumerate((("U8", "A", 39), ("U9", "A", 52), ("U9", "B", 64))):
        pull, series, gate, hold = (f"R{40 + 4 * k + n}" for n in range(4))
        sheet.down(pull, 9, y + 4)
        sheet.across(series, 21, y)
        sheet.across(gate, 51, y)
        sheet.down(hold, 59, y + 4)
        sheet.wire(f"{series}.1", (3, y), name_at=(4, y))
        sheet.wire(f"{pull}.1", (9, y))
        sheet.wire(f"{series}.2", f"{unit}.IN{half}")
        sheet.wire(f"{unit}.OUT{half}", f"{gate}.1")
        sheet.wire(f"{gate}.2", (70, y), name_at=(66, y))
        sheet.wire(f"{hold}.1", (59, y))
    sheet.note("At the pins of U6 to U9", 80, 44)
    for k in range(4):
        sheet.down(f"C{22 + k}", 80 + 8 * k, 52)
