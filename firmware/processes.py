"""Child processes that never outlive this one."""

import os
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from ..common.errors import LinkError
from ..common.files import PathLike

# Waits for the end of a pipe that only we hold, so even kill -9 sets it off, then kills its own group.
_WATCHDOG = ("/bin/sh", "-c", "trap '' HUP; read -r line; kill -s KILL 0")


@contextmanager
def child(command: Sequence[PathLike], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a command until the block ends. It is out of the terminal's reach, so Ctrl-C is ours to handle."""
    with ExitStack() as stack:
        if os.name == "posix":
            watchdog = stack.enter_context(
                subprocess.Popen(
                    _WATCHDOG,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    process_group=0,
                )
            )
            options["process_group"] = watchdog.pid
        try:
            process = stack.enter_context(subprocess.Popen(command, **options))
        except OSError as error:
            raise LinkError(f"{command[0]}: cannot be started ({error.strerror}).") from None
        stack.callback(process.kill)
        yield process
