"""The two ends of a ZeroMQ link. Sending never blocks, and every queue has a bound."""

import select
import time
from collections.abc import Sequence
from typing import Any, Self

import zmq

from .addresses import Address
from .envelope import Envelope, unpack
from .errors import InputError, LinkError
from .keys import Security

LARGEST_MESSAGE = 64 * 1024
QUEUE_MESSAGES = 1024
# Windows delivers Ctrl-C only between two waits.
LONGEST_WAIT_S = 0.2
SHORT_WAIT_S = 0.02
_REDIAL_S = 3.0

# Plain integers, because pyzmq's enumerations cost more than a send.
_NOW = int(zmq.DONTWAIT)
_NOW_AND_MORE = int(zmq.DONTWAIT | zmq.SNDMORE)
_READABLE = int(zmq.POLLIN)


class _End:
    """`garbage` counts the messages that were no envelopes."""

    socket: zmq.Socket[bytes]

    def __init__(self) -> None:
        self._context = zmq.Context()
        self.garbage = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._context.destroy(linger=0)

    def _new_socket(self, kind: int, address: Address) -> zmq.Socket[bytes]:
        socket: zmq.Socket[bytes] = self._context.socket(kind)
        socket.linger = 0
        socket.ipv6 = address.host.startswith("[")
        socket.maxmsgsize = LARGEST_MESSAGE
        socket.sndhwm = socket.rcvhwm = QUEUE_MESSAGES
        socket.sndbuf = socket.rcvbuf = LARGEST_MESSAGE
        # TCP finds a vanished host. ZeroMQ's own heartbeats can abort the process when a queue is full.
        socket.tcp_maxrt = 5000
        socket.tcp_keepalive = 1
        return socket

    def _open_envelope(self, part: zmq.Frame) -> Envelope | None:
        envelope = None if part.more else unpack(part.bytes)
        while part.more:
            part = self.socket.recv(_NOW, copy=False)
        self.garbage += envelope is None
        return envelope


class Listener(_End):
    """The end that binds. Port 0 takes a free one, which `address` then names."""

    def __init__(self, address: Address, security: Security) -> None:
        if not (address.is_loopback or security.allowed_keys or security.insecure):
            raise InputError(
                f"{address}: other hosts could reach this address and steer the plant. Add --key and --allow "
                "(`safepacket keys` makes the files), or --insecure."
            )
        super().__init__()
        self._gate = None
        self.socket = self._new_socket(zmq.ROUTER, address)
        self.socket.router_mandatory = True
        self.socket.rcvtimeo = int(1000 * LONGEST_WAIT_S)
        if security.allowed_keys:
            from .key_gate import KeyGate

            self._gate = KeyGate(self._context, security.allowed_keys)
            self.socket.zap_domain = b"safepacket"
            self.socket.curve_secretkey = security.secret_key
            self.socket.curve_server = True
        try:
            self.socket.bind(str(address))
        except zmq.ZMQError as error:
            self.close()
            raise LinkError(
                f"{address}: cannot listen there ({zmq.strerror(error.errno or 0)}). "
                "Choose a free port on an address of this host."
            ) from None
        self.address = Address.parse(self.socket.getsockopt_string(zmq.LAST_ENDPOINT))

    @property
    def refused_keys(self) -> int:
        return self._gate.refused if self._gate else 0

    def close(self) -> None:
        if self._gate:
            self._gate.close()
        super().close()

    def receive(self) -> tuple[bytes, Envelope] | None:
        """The next message with its sender; None for garbage, or after `LONGEST_WAIT_S` of silence."""
        try:
            peer = self.socket.recv()
        except zmq.Again:
            return None
        envelope = self._open_envelope(self.socket.recv(_NOW, copy=False))
        return (peer, envelope) if envelope else None

    def send(self, peer: bytes, envelope: Envelope) -> bool:
        """False if the peer is gone or takes nothing more."""
        try:
            self.socket.send(peer, _NOW_AND_MORE)
            self.socket.send(envelope.pack(), _NOW)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EAGAIN, zmq.EHOSTUNREACH):
                raise
            return False
        return True


class Caller(_End):
    """The end that connects, and reconnects for as long as it is open."""

    def __init__(self, address: Address, security: Security) -> None:
        if not (address.is_loopback or security.server_key or security.insecure):
            raise InputError(
                f"{address}: whoever answers there could steer the plant. Add --key and --server-key "
                "(`safepacket keys` makes the files), or --insecure."
            )
        super().__init__()
        self.address, self._security = address, security
        self._dial()

    def _dial(self) -> None:
        self._failing_since: float | None = None
        self.socket = self._new_socket(zmq.DEALER, self.address)
        self.socket.immediate = True  # Queue nothing for an absent peer: it would be stale on arrival.
        self.socket.reconnect_ivl = self.socket.rcvtimeo = int(1000 * SHORT_WAIT_S)
        if self._security.server_key and self._security.secret_key:
            self.socket.curve_serverkey = self._security.server_key
            self.socket.curve_publickey = zmq.curve_public(self._security.secret_key)
            self.socket.curve_secretkey = self._security.secret_key
        try:
            self.socket.connect(str(self.address))
        except zmq.ZMQError:
            self.close()
            raise InputError(f"{self.address}: is no address to connect to. Name one host.") from None

    def receive(self) -> Envelope | None:
        """The next message; None for garbage, or after `SHORT_WAIT_S` of silence."""
        try:
            return self._open_envelope(self.socket.recv(copy=False))
        except zmq.Again:
            return None

    def send(self, envelope: Envelope) -> bool:
        """False if nobody is connected, or the peer takes nothing more."""
        try:
            self.socket.send(envelope.pack(), _NOW)
        except zmq.Again:
            if self._failing_since is None:
                self._failing_since = time.monotonic()
            elif time.monotonic() - self._failing_since > _REDIAL_S:
                # ZeroMQ gives up for good after a refused key or an oversized message.
                self.socket.close()
                self._dial()
            return False
        self._failing_since = None
        return True


def wait(
    ends: Sequence[Listener | Caller], timeout_s: float = LONGEST_WAIT_S, descriptor: int | None = None
) -> list[Any]:
    """The sockets that hold a message. Returns empty before the time is up now and then, but not late.

    Bytes to read on the file `descriptor` end the wait too.
    """
    others = [] if descriptor is None else [descriptor]
    sockets = [end.socket for end in ends]
    # ZeroMQ counts in whole milliseconds and may overstay by one, so `select` waits out the rest.
    milliseconds = max(0, int(min(timeout_s, LONGEST_WAIT_S) * 1000) - 1)
    sources: list[Any] = [*sockets, *others]
    ready = zmq.zmq_poll([(source, _READABLE) for source in sources], milliseconds)
    if not ready and not milliseconds and timeout_s > 0:
        select.select([*(socket.fileno() for socket in sockets), *others], [], [], timeout_s)
    return [source for source, _ in ready]
