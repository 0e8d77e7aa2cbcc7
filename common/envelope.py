"""The ZeroMQ messages between bridge, channel and controller. docs/network.md specifies them."""

import struct
from typing import Final, NamedTuple

_MAGIC = b"SP\x01"
_HEADER = struct.Struct("<3sBIqdI")
_GREETING = struct.Struct("<IQ")
_FARTHEST_STEP = 2**52

HELLO: Final = 1
LIVE: Final = 2
LOCKSTEP: Final = 3
SPOILED: Final = 4
ACCOUNTS: Final = 5
REFUSED: Final = 6


class Envelope(NamedTuple):
    """A header around the node's frames, which cross the network unchanged.

    `step` counts from the run's step 0 and never wraps. `delay` is the emulated delay so far, in steps.
    An answer repeats the `ticket` of its question.
    """

    kind: int
    run: int
    step: int = 0
    delay: float = 0.0
    ticket: int = 0
    body: bytes = b""

    def pack(self) -> bytes:
        return _HEADER.pack(_MAGIC, *self[:5]) + self.body

    def refusal(self, reason: str) -> "Envelope":
        return self._replace(kind=REFUSED, body=reason.encode())


def unpack(message: bytes) -> Envelope | None:
    """None for anything that is no envelope of this version."""
    if len(message) < _HEADER.size:
        return None
    magic, kind, run, step, delay, ticket = _HEADER.unpack_from(message)
    if magic != _MAGIC or not HELLO <= kind <= REFUSED:
        return None
    if not (abs(step) < _FARTHEST_STEP and 0 <= delay < _FARTHEST_STEP):
        return None
    if kind == HELLO and len(message) != _HEADER.size + _GREETING.size:
        return None
    return Envelope(kind, run, step, delay, ticket, message[_HEADER.size :])


def hello(run: int, ticket: int, fingerprint: int, seed: int) -> Envelope:
    return Envelope(HELLO, run, ticket=ticket, body=_GREETING.pack(fingerprint, seed % 2**64))


def greeted_seed(greeting: Envelope) -> int:
    return int(_GREETING.unpack(greeting.body)[1])


def design_mismatch(greeting: Envelope, fingerprint: int, listener: str) -> Envelope | None:
    """The refusal for a greeting that names another design than the listener's."""
    theirs = _GREETING.unpack(greeting.body)[0]
    if theirs == fingerprint:
        return None
    return greeting.refusal(
        f"the {listener} has design {fingerprint:08x}, and the bridge {theirs:08x}. Give both the same file."
    )
