"""Finds the serial port that a board is on."""

from dataclasses import dataclass

from serial.tools.list_ports import comports

from ..common.errors import LinkError

# USB vendor ids.
_MAKERS = {
    "uno": {0x2341, 0x2A03},  # Arduino
    "stm32f405": {0x0483},  # ST, for the serial port of an ST-Link
    "micropython": {0x2E8A, 0x303A, 0xF055},  # Raspberry Pi, Espressif, MicroPython
}
_ADAPTERS = {0x0403, 0x067B, 0x10C4, 0x1A86}  # FTDI, Prolific, Silicon Labs, WCH


@dataclass(frozen=True)
class UsbPort:
    device: str
    description: str
    vendor: int


def usb_ports() -> list[UsbPort]:
    found = sorted(comports(), key=lambda port: port.device)
    return [UsbPort(port.device, port.description, port.vid) for port in found if port.vid is not None]


def find_port(board: str) -> str:
    """The one port from the board's maker, or else the one plain adapter. It never picks among several."""
    ports = usb_ports()
    likely = [port for port in ports if port.vendor in _MAKERS[board]]
    likely = likely or [port for port in ports if port.vendor in _ADAPTERS]
    if len(likely) == 1:
        return likely[0].device
    listed = "; ".join(f"{port.device} ({port.description})" for port in likely or ports)
    if likely:
        raise LinkError(f"Several ports could be the {board}: {listed}. Choose one with --port.")
    others = f" There are only: {listed}." if ports else ""
    raise LinkError(f"No port looks like a {board} board.{others} Plug it in, or name its port with --port.")
