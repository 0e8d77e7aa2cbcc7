"""Admits the CURVE clients whose public key is on a list, through ZeroMQ's authentication protocol (ZAP)."""

import threading
from typing import Any

import zmq
from zmq.utils import z85

_KEY_PART = 6


class KeyGate:
    """Start it before the socket binds: a CURVE server with no gate admits every client."""

    def __init__(self, context: zmq.Context[Any], allowed_keys: frozenset[bytes]) -> None:
        self.refused = 0
        self._allowed = {z85.decode(key) for key in allowed_keys}
        self._closing = threading.Event()
        self._socket = context.socket(zmq.REP)
        self._socket.bind("inproc://zeromq.zap.01")
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _serve(self) -> None:
        while not self._closing.is_set():
            if not self._socket.poll(100):
                continue
            request = self._socket.recv_multipart()
            admitted = request[_KEY_PART - 1] == b"CURVE" and request[_KEY_PART] in self._allowed
            self.refused += not admitted
            version, number = request[:2]
            self._socket.send_multipart([version, number, b"200" if admitted else b"400", b"", b"", b""])
