"""The bus with its three switches, the shunt, and the star point.

Q1 makes the pulse, and D1 takes the loop's energy when it opens. All current through a cell passes
the shunt. Current from the charger straight through Q1 does not, which is how the bus test tells a
failed Q1 from a stuck slot. For that, the charger's current must be well over 32 counts on range 0.
R6 slows charging too. R4 and R5 let the sense lines read the bus when no slot is selected, and so
also hide a sense contact that has failed.

STAR returns the pulse; with over 2 mΩ from J5 to the shunt, U2A's inputs go below ground. AGND
returns the amplifiers, the processor board and their regulator. GND returns the supplies, the
charger, the gate drivers and the decoder.
"""

from hil.circuit import devices
from hil.circuit.drawing import Drawing
from hil.circuit.passives import capacitor, power_resistor, resistor
from hil.circuit.schematic import Schematic


def wire(circuit: Schematic, loop_resistor_ohm: float) -> str:
    """Returns the net that the slots switch to."""
    add = circuit.add
    add("Q1", devices.POWER_FET, D="BUS", G="G_SHORT", S="STAR")
    add("R2", power_resistor(1), "BUS", "DRAIN")
    add("Q2", devices.SMALL_FET, D="DRAIN", G="G_DRAIN", S="STAR")
    # Back to back, so that neither body diode lets a cell into the charger, or the reverse.
    add("Q3", devices.SMALL_FET, D="CHARGER", G="G_CHARGE", S="CHARGE_MID")
    add("Q4", devices.SMALL_FET, D="BUS", G="G_CHARGE", S="CHARGE_MID")
    add("D1", devices.suppressor(10), K="BUS", A="STAR")
    add("R3", resistor(1e6), "BUS", "STAR")
    # They damp the ringing, and take the charge of Q1's falling gate, which would otherwise pull
    # an empty slot so low that it passed for a reversed cell.
    add("R55", resistor(22), "BUS", "SNUBBER")
    add("C9", capacitor(10e-9), "SNUBBER", "STAR")

    # Each open slot adds up to 1 nF, too much for R3 to empty in time. So Q5 conducts for some
    # 10 ms after PB7 falls, and then leaves the bus to R3.
    add("R53", resistor(10e3), "+5V", "NO_SLOT")
    add("Q6", devices.SIGNAL_FET, D="NO_SLOT", G="PB7", S="GND")
    add("C8", capacitor(100e-9), "NO_SLOT", "G_DUMP")
    add("R54", resistor(100e3), "G_DUMP", "STAR")
    add("R9", resistor(1e3), "BUS", "DUMP")
    add("Q5", devices.SIGNAL_FET, D="DUMP", G="G_DUMP", S="STAR")

    rail = "RAIL" if loop_resistor_ohm else "BUS"
    if loop_resistor_ohm:
        add("R6", power_resistor(loop_resistor_ohm), "BUS", rail)
    add("R4", resistor(10e3), rail, "SENSE+")
    add("R5", resistor(10e3), "SENSE-", "RETURN")

    add("R1", devices.SHUNT, IP="STAR", IN="RETURN", SP="SHUNT+", SN="SHUNT-")
    add("J5", devices.STUD, "STAR")
    add("J6", devices.STUD, "RETURN")
    add("J7", devices.header(2), "SHUNT+", "SHUNT-")
    add("NT1", devices.NET_TIE, "STAR", "AGND")
    add("NT2", devices.NET_TIE, "STAR", "GND")
    return rail


def draw(sheet: Drawing) -> None:
    sheet.title("Power circuit. The pulse current takes the red path, and a slot closes it.", 2, 3)
    sheet.lying("Q3", 12, 9)
    sheet.lying("Q4", 24, 9, flip=True)
    sheet.wire("Q3.S", "Q4.S")
    sheet.wire("Q3.G", "Q4.G", name_at=(18, 15))
    for resistor_ref, lower, x in (("R2", "Q2", 30), ("R9", "Q5", 51)):
        sheet.down(resistor_ref, x, 14)
        sheet.across(lower, x, 23)
        sheet.wire(f"{resistor_ref}.2", f"{lower}.D")
    sheet.down("R3", 59, 19)
    sheet.down("R55", 67, 14)
    sheet.down("C9", 67, 23)
    sheet.wire("R55.2", "C9.1")
    sheet.down("D1", 75, 19)
    sheet.across("Q1", 92, 23)
    for top, bottom, x in (
        ("R2.1", "Q2.S", 30),
        ("R9.1", "Q5.S", 51),
        ("R3.1", "R3.2", 59),
        ("R55.1", "C9.2", 67),
        ("D1.K", "D1.A", 75),
    ):
        sheet.wire(top, (x, 9))
        sheet.wire(bottom, (x, 30))
    sheet.across("R6", 101, 9)
    sheet.down("R4", 116, 13)
    sheet.down("R5", 116, 26)
    sheet.across("R1", 106, 30)
    sheet.across("J5", 97, 30)
    sheet.across("J6", 124, 30)
    sheet.wire("Q4.D", (92, 9), name_at=(84, 9))
    sheet.wire("R6.1", "Q1.D", heavy=True)
    sheet.wire("R6.2", (127, 9), heavy=True, name_at=(123, 9))
    sheet.wire("R4.1", (116, 9))
    sheet.wire("R1.IP", "Q1.S", heavy=True)
    sheet.wire("R1.IN", (127, 30), heavy=True, name_at=(123, 32))
    sheet.wire("R5.2", (116, 30))
    sheet.box("J7", 112, 37, "2 1", "", 2)
    sheet.wire("J7.1", "R1.SP", name_at=(100, 38))
    sheet.wire("J7.2", "R1.SN", name_at=(112, 34))
    sheet.down("NT1", 82, 35)
    sheet.down("NT2", 89, 35)
    sheet.wire("NT1.1", (82, 30))
    sheet.wire("NT2.1", (89, 30), (30, 30), (92, 30), name_at=(71, 32))
    sheet.note("R6 is optional. The three grounds meet at J5, and nowhere else.", 74, 44)

    sheet.across("R53", 9, 36)
    sheet.across("Q6", 16, 41)
    sheet.across("C8", 28, 36)
    sheet.down("R54", 38, 41)
    sheet.wire("R53.2", "C8.1")
    sheet.wire("Q6.D", (16, 36))
    sheet.wire("C8.2", "R54.1", name_at=(38, 36))
