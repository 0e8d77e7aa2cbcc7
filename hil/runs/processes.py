"""The controller and the channel as processes of their own, on free loopback ports."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

from ...channel_emulator.route import Plan
from ...common.addresses import Address
from ...common.errors import LinkError
from ...controller.settings import LoopSettings
from ...firmware.processes import child

_MODULES = {
    "controller": "safepacket.controller.remote_child",
    "channel": "safepacket.channel_emulator.child",
}
_ANSWER_S = 60.0


class LocalNetwork:
    """Both processes end with `stack`, or with this process. They load while the caller does other work."""

    def __init__(self, stack: ExitStack) -> None:
        # Pipes have no portable time-out, so a thread waits on them. It is joined after the children end.
        self._waiter = stack.enter_context(ThreadPoolExecutor(1))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        self.processes = {
            name: stack.enter_context(child([sys.executable, "-P", "-m", module], **pipes))
            for name, module in _MODULES.items()
        }

    def start(self, settings: LoopSettings, plan: Plan) -> Address:
        """Returns the channel's address."""
        controller = Address.parse(self._order("controller", settings))
        order = (controller, plan, settings.fingerprint, settings.period_s)
        return Address.parse(self._order("channel", order))

    def prepare(self, plan: Plan) -> None:
        """Set the channel for the next run."""
        self._order("channel", plan)

    def check(self) -> None:
        for name, process in self.processes.items():
            if process.poll() is not None:
                raise _ended(name)

    def _order(self, name: str, order: object) -> str:
        try:
            answer = self._waiter.submit(_exchange, self.processes[name], order).result(_ANSWER_S)
        except TimeoutError:
            raise LinkError(f"the {name} process has not answered for {_ANSWER_S:g} s. Run again.") from None
        if not answer:
            raise _ended(name)
        return answer


def _exchange(process: "subprocess.Popen[bytes]", order: object) -> str:
    assert process.stdin and process.stdout
    with suppress(OSError):
        data = memoryview(pickle.dumps(order))
        while data:
            data = data[process.stdin.write(data) :]
        return process.stdout.readline().decode()
    return ""


def _ended(name: str) -> LinkError:
    return LinkError(f"the {name} process has ended, so the run has no verdict. Run again.")
