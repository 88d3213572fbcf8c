"""Every other device. Check each against its data sheet before ordering. The sources so far:

- The maker's data sheet, read in part. LT3081: pins, current limit, least load. CSD17571Q2:
  ratings. G6K: contact ratings. PSB shunt: ratings, drift, part number.
- KiCad's symbols: the pins of the G6K, 74HCT238, ULN2803A, 74LVC1G3157, LP5907 and LM2776. Those of
  the CSD17571Q2, OPA4388, OPA4192 and TC4427A are from related parts.
- Other people's designs and notes. CSD17575Q3: pins, 30 V, 3.2 mΩ at 4.5 V. VOM1271: pins, 8.4 V,
  speed.
- No source: the CSD17575Q3's 60 A, leakage and capacitances; and the Blue Pill's and all other
  pins, figures and part numbers.
"""

from hil.circuit.schematic import Device, pins

_TI = "Texas Instruments"
_SOIC8, _SOIC14 = "Package_SO:SOIC-8_3.9x4.9mm_P1.27mm", "Package_SO:SOIC-14_3.9x8.7mm_P1.27mm"
_SOT23 = "Package_TO_SOT_SMD:SOT-23"
_QUAD = pins(
    "OUTA NA PA VDD PB NB OUTB OUTC NC PC VSS PD ND OUTD",
    input="[PN].",
    output="OUT.",
    power_in="VDD|VSS",
)

BOARD = Device(
    "Blue Pill",
    "STMicroelectronics (the chip)",
    "STM32F103C8T6",
    "Processor board with an 8 MHz crystal, in sockets. Look-alike chips have other ADCs",
    "Package_DIP:DIP-40_W15.24mm",
    pins(
        "PB12 PB13 PB14 PB15 PA8 PA9 PA10 PA11 PA12 PA15 PB3 PB4 PB5 PB6 PB7 PB8 PB9 5V GND VDD "
        "VBAT PC13 PC14 PC15 PA0 PA1 PA2 PA3 PA4 PA5 PA6 PA7 PB0 PB1 PB10 PB11 NRST VDD GND GND",
        input="PA[012]|PA10",
        output="PA[3-9]|PB[01567]",
        power_in="VDD|GND",
        unused=".*",
    ),
)
SHUNT = Device(
    "10 mΩ",
    "Alpha Electronics",
    "PSBXR0100B",
    "Shunt, four terminals, 0.1 %, 5 ppm/K, 40 W on a heat sink of 1 K/W",
    "",
    pins("IP IN SP SN"),
    "shunt",
    0.01,
)
POWER_FET = Device(
    "CSD17575Q3",
    _TI,
    "CSD17575Q3",
    "MOSFET, 30 V, 60 A, 2 mΩ",
    "Package_SON:VSON-8_3.3x3.3mm_P0.65mm_NexFET",
    pins("S S S G D"),
    "power_fet",
)
SMALL_FET = Device(
    "CSD17571Q2",
    _TI,
    "CSD17571Q2",
    "MOSFET, 30 V, 7.6 A, 20 mΩ",
    "Package_SON:Texas_DQK",
    pins("D D G S D D S D"),
    "small_fet",
)
SIGNAL_FET = Device(
    "BSS138", "onsemi", "BSS138", "MOSFET, 50 V, 0.2 A", _SOT23, pins("G S D"), "signal_fet"
)
PHOTO_DRIVER = Device(
    "VOM1271",
    "Vishay",
    "VOM1271T",
    "Photovoltaic gate driver with a turn-off circuit",
    "Package_SO:SOIC-4_4.55x3.7mm_P2.54mm",
    pins("A K NEG POS"),
    "photo_driver",
)
SENSE_RELAY = Device(
    "G6K-2P",
    "Omron",
    "G6K-2P DC12",
    "Signal relay, two poles, gold-clad, 12 V coil",
    "Relay_THT:Relay_DPDT_Omron_G6K-2P",
    pins("COILP NC1 COM1 NO1 NO2 COM2 NC2 COILN", unused="NC."),
    "relay",
)
ZERO_DRIFT_AMPLIFIER = Device(
    "OPA4388", _TI, "OPA4388IDR", "Four zero-drift amplifiers", _SOIC14, _QUAD, "quad_amplifier"
)
BUFFER_AMPLIFIER = Device(
    "OPA4192", _TI, "OPA4192IDR", "Four amplifiers, CMOS inputs", _SOIC14, _QUAD, "quad_amplifier"
)
CHANGEOVER = Device(
    "74LVC1G3157",
    _TI,
    "SN74LVC1G3157DBVR",
    "Analogue switch; A is joined to B2 while S is high",
    f"{_SOT23}-6",
    pins("B2 GND B1 A VCC S", input="S", power_in="VCC|GND"),
    "changeover",
)
THERMOMETER = Device(
    "MCP9700A",
    "Microchip",
    "MCP9700A-E/TO",
    "Thermometer, 500 mV at 0 °C and 10 mV/K, among the cells",
    "",
    pins("VDD OUT GND", output="OUT", power_in="VDD|GND"),
    "thermometer",
)
CLAMP_DIODES = Device(
    "BAV199", "Nexperia", "BAV199,215", "Two low-leakage diodes", _SOT23, pins("A K MID"), "clamp"
)
CHARGE_REGULATOR = Device(
    "LT3081",
    "Analog Devices",
    "LT3081ET7#PBF",
    "Regulator. It gives off 5 W into an empty cell: heat sink, with the tab insulated",
    "Package_TO_SOT_THT:TO-220-7_P2.54x3.7mm_StaggerOdd_Lead3.8mm_Vertical",
    pins("ILIM SET IMON OUT TEMP IN NC", power_in="IN", power_out="OUT", unused="NC"),
    "charge_regulator",
)
GATE_DRIVER = Device(
    "TC4427A",
    "Microchip",
    "TC4427AEOA",
    "Two gate drivers, not inverting",
    _SOIC8,
    pins(
        "NC INA GND INB OUTB VDD OUTA NC",
        input="IN.",
        output="OUT.",
        power_in="VDD|GND",
        unused="NC",
    ),
    "gate_driver",
)
DECODER = Device(
    "74HCT238",
    "Nexperia",
    "74HCT238D,653",
    "3-to-8 decoder, active high. HCT, to take 3.3 V logic on 5 V",
    "Package_SO:SOIC-16_3.9x9.9mm_P1.27mm",
    pins(
        "A0 A1 A2 E1 E2 E3 Y7 GND Y6 Y5 Y4 Y3 Y2 Y1 Y0 VCC",
        input="[AE].",
        output="Y.",
        power_in="VCC|GND",
    ),
    "decoder",
)
COIL_DRIVER = Device(
    "ULN2803A",
    "STMicroelectronics",
    "ULN2803A",
    "Eight Darlington drivers",
    "Package_DIP:DIP-18_W7.62mm",
    pins(
        "I1 I2 I3 I4 I5 I6 I7 I8 GND COM O8 O7 O6 O5 O4 O3 O2 O1",
        input="I.",
        collector="O.",
        power_in="GND",
    ),
    "coil_driver",
)
REGULATOR_3V3 = Device(
    "LP5907",
    _TI,
    "LP5907MFX-3.3/NOPB",
    "Low-noise regulator, 3.3 V, 250 mA",
    f"{_SOT23}-5",
    pins("IN GND EN NC OUT", input="EN", power_in="IN|GND", power_out="OUT", unused="NC"),
    "regulator_3v3",
)
INVERTER = Device(
    "LM2776",
    _TI,
    "LM2776DBVR",
    "Inverting charge pump, 200 mA",
    f"{_SOT23}-6",
    pins("OUT GND IN EN CP CN", input="EN", power_in="IN|GND", power_out="OUT"),
    "inverter",
)

# A rail begins at pin 2 of a fuse, a tie or the stop button, so the rule check sees two that meet.
_FEED = pins("1 2", power_out="2")
NET_TIE = Device("", "", "", "Copper alone", "NetTie:NetTie-2_SMD_Pad2.0mm", _FEED, "link")
STOP_BUTTON = Device(
    "Stop", "Omron", "A165E-S-01", "Latching stop button, normally closed", "", _FEED, "link"
)
STUD = Device(
    "M4",
    "Würth Elektronik",
    "74650074",
    "Screw terminal for a ring lug, 50 A",
    "TerminalBlock_Wuerth:Wuerth_REDCUBE-THR_WP-THRBU_74650074_THR",
    pins("1"),
)
TERMINALS = Device(
    "",
    "Phoenix Contact",
    "1715721",
    "Terminal block, two ways",
    "TerminalBlock_Phoenix:TerminalBlock_Phoenix_MKDS-1,5-2-5.08_1x02_P5.08mm_Horizontal",
    pins("1 2"),
)


def header(ways: int) -> Device:
    footprint = f"Connector_JST:JST_XH_B{ways}B-XH-A_1x0{ways}_P2.50mm_Vertical"
    names = " ".join(str(way + 1) for way in range(ways))
    return Device("", "JST", f"B{ways}B-XH-A(LF)(SN)", "Keyed header", footprint, pins(names))


def fuse(amperes: int) -> Device:
    number, footprint = f"0452{amperes:03}.MRL", "Fuse:Fuse_Littelfuse-NANO2-451_453"
    return Device(f"{amperes} A", "Littelfuse", number, "Slow fuse", footprint, _FEED, "link")


def suppressor(volts: float) -> Device:
    """`volts` is the most at which it does not conduct."""
    name = f"SMBJ{volts:.1f}A" if volts < 10 else f"SMBJ{volts:.0f}A"
    kind, footprint = "One-way suppressor, 600 W", "Diode_SMD:D_SMB"
    return Device(name, "Littelfuse", name, kind, footprint, pins("K A"), "suppressor", volts)
