"""Whether a board's chip is the STM32F103C8 that its marking claims.

ST's has core r1p1, and its ROM table names ST's device 410. The GD32F103 has r2p1 and names
GigaDevice. The CS32F103 and the APM32F103 have r2p1 and name Arm. These values are from the
comparison at https://www.blaatschaap.be/?p=166. A chip that copies all of ST's is not found out.
"""

from dataclasses import dataclass

_JEP106_MAKERS = {(0, 0x20): "ST", (4, 0x3B): "Arm", (7, 0x51): "GigaDevice"}

LOOK_ALIKE_ADVICE = (
    "Its ADCs and timers may differ from those that the firmware is written for; fit a board with "
    "a genuine chip, or trust this one only as far as the HIL suite passes on it"
)


@dataclass(frozen=True)
class Make:
    """The reply to `CHIP?`. `rom_id` is the 40-bit peripheral ID of the core's ROM table."""

    cpuid: int
    rom_id: int
    flash_kb: int

    @property
    def core(self) -> str:
        """The revision, as Arm writes it."""
        return f"r{self.cpuid >> 20 & 0xF}p{self.cpuid & 0xF}"

    @property
    def maker(self) -> str:
        code = self.rom_id >> 32 & 0xF, self.rom_id >> 12 & 0x7F
        return _JEP106_MAKERS.get(code, "an unknown maker")

    @property
    def warning(self) -> str | None:
        """None for a genuine chip."""
        signs = []
        if self.cpuid != GENUINE.cpuid:
            signs.append(f"its core is {self.core} (CPUID {self.cpuid:08X}), not {GENUINE.core}")
        if self.maker != GENUINE.maker:
            signs.append(f"its ROM table names {self.maker} ({self.rom_id:010X}), not ST")
        elif (part := self.rom_id & 0xFFF) != GENUINE.rom_id & 0xFFF:
            signs.append(f"its ROM table names ST's device {part:03X}, not 410")
        if self.flash_kb < GENUINE.flash_kb:
            signs.append(f"it has {self.flash_kb} KB of flash, not {GENUINE.flash_kb}")
        if not signs:
            return None
        found = ", and ".join(signs)
        return f"the chip is a look-alike of the STM32F103C8: {found}. {LOOK_ALIKE_ADVICE}"


GENUINE = Make(0x411F_C231, 0x00_000A_0410, 64)
LOOK_ALIKE = Make(0x412F_C231, 0x04_000B_B4C3, 64)
"""As the CS32F103 and the APM32F103 answer. The simulators' `look_alike_chip` is one of them."""
