"""Turns the NODE of a command line into something that pyserial can open."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from ..common.errors import LinkError
from ..controller.design import Design
from ..controller.export.python_module import module_text
from ..controller.settings import LoopSettings
from ..plant_node.serial_link import SerialLink
from ..plant_node.serial_port import DEFAULT_BAUD
from .processes import child

NODES = ("python", "c", "micropython", "uno", "stm32f405")
CORE = Path(__file__).parent / "core"


@dataclass(frozen=True)
class NodeHandle:
    """A node that is ready to be opened. `baud` is None where no serial line limits the rate."""

    url: str
    pid: int | None
    baud: int | None
    boot_timeout_s: float = 30.0
    reply_timeout_s: float = 10.0

    def link(self, settings: LoopSettings) -> SerialLink:
        """A link to the node, not yet open. The node itself tells the self-test how exact its floats are."""
        return SerialLink(
            self.url,
            settings,
            baud=self.baud or DEFAULT_BAUD,
            boot_timeout_s=self.boot_timeout_s,
            reply_timeout_s=self.reply_timeout_s,
        )


def missing_tools(spec: str) -> list[str]:
    """The packages to install before `open_node` can start this node."""
    return []


@contextmanager
def open_node(
    spec: str, design: Design, *, baud: int = DEFAULT_BAUD, core: Path = CORE
) -> Iterator[NodeHandle]:
    """Build and start one of NODES for the length of the block. Anything else is a port or a pyserial URL.

    `core` is the folder of the C core; tests pass a copy of CORE with a fault in it.
    """
    if spec not in NODES:
        yield NodeHandle(spec, None, None if spec.startswith("socket://") else baud, 10.0, 4.0)
        return
    if spec != "python":
        raise LinkError(f"{spec}: this node is not available.")
    with tempfile.TemporaryDirectory(prefix="safepacket-") as folder:
        module = Path(folder, "safepacket_design.py")
        module.write_text(module_text(design.settings))
        command = [sys.executable, "-P", "-m", f"{__package__}.python_node", str(module)]
        with child(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
            assert process.stdout
            yield NodeHandle(f"socket://127.0.0.1:{int(process.stdout.readline())}", process.pid, None)
