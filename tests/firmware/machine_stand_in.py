"""As much of MicroPython's `machine` as the node uses. The test fills in the terminal's path."""

import io
import select

Pin = int


class UART(io.IOBase):
    def __init__(self, unit, baud, *, tx, rx, timeout, rxbuf, txbuf):
        assert (unit, baud, tx, rx) == (1, 115200, 4, 5)
        self._file = open("PORT", "r+b")  # noqa: SIM115
        self._poller = select.poll()
        self._poller.register(self._file, select.POLLIN)

    def any(self):
        return len(self._poller.poll(0))

    def read(self, size):
        return self._file.read(size)

    def write(self, data):
        return self._file.write(data[:16])  # A real one may also take only a part.

    def ioctl(self, request, flags):
        get_descriptor = 10
        return self._file.fileno() if request == get_descriptor else -1
