"""Network addresses as users type them."""

import ipaddress
import re
from typing import NamedTuple

from .errors import InputError

_ADDRESS = re.compile(r"(?:tcp://)?(?:(\[[0-9a-fA-F:.]+\]|\*|[A-Za-z0-9][\w.-]*):)?([0-9]{1,5})", re.ASCII)


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> "Address":
        """HOST:PORT, with or without tcp://. A port alone is on loopback."""
        match = _ADDRESS.fullmatch(text.strip())
        if not match or int(match[2]) > 65535:
            raise InputError(f"{text[:80]!r} is no address. Write HOST:PORT, such as 127.0.0.1:5600.")
        host = match[1] or "localhost"
        return cls("127.0.0.1" if host.lower() == "localhost" else host, int(match[2]))

    @property
    def is_loopback(self) -> bool:
        """Names are never looked up: what they stand for can change."""
        try:
            return ipaddress.ip_address(self.host.strip("[]")).is_loopback
        except ValueError:
            return False

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"


ANY_LOOPBACK_PORT = Address("127.0.0.1", 0)
