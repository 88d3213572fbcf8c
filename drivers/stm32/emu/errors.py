"""How the emulated chip reports what would go wrong on silicon."""

from bench.errors import RigError


class FirmwareError(RigError):
    """The image misconfigured the chip, crashed or hung."""

    cause = "firmware"

    def __init__(self, problem: str, address: int | None = None) -> None:
        super().__init__(problem, address)
        self.problem, self.address = problem, address
        self.place = None if address is None else f"{address:#010x}"

    def __str__(self) -> str:
        near = f" (near {self.place})" if self.place else ""
        return f"the emulated chip stopped the firmware: {self.problem}{near}"


class CpuFaultError(FirmwareError):
    """An instruction that takes a Cortex-M3 to its HardFault handler."""


class WatchdogError(FirmwareError):
    """The independent watchdog ran out, which resets the chip."""


class ResetRequest(Exception):
    """The firmware asked for a reset, so none of its further instructions may run."""
