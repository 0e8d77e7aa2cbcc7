"""A child process's end of the private pipes to the run that started it."""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from typing import Any


def next_order() -> Any:
    """Ends the process when the parent is gone, however it went."""
    try:
        return pickle.load(sys.stdin.buffer)
    except (EOFError, OSError, pickle.UnpicklingError):
        os._exit(0)


def reply(text: object) -> None:
    try:
        print(text, flush=True)
    except OSError:
        os._exit(0)


def follow_orders(obey: Callable[[Any], None]) -> None:
    """In the background: obey and confirm each further order."""

    def follow() -> None:
        while True:
            obey(next_order())
            reply("done")

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Windows, Ctrl-C reaches children too.
    threading.Thread(target=follow, daemon=True).start()
