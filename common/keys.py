"""CURVE key files, in ZeroMQ's certificate format, and who may talk to whom."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from .errors import InputError
from .files import PathLike, check_writable, read_text

_FILE_BYTES = 16 * 1024
_Z85_KEY = r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}"


@dataclass(frozen=True)
class Security:
    """A process's own secret key, the public keys of its clients, and that of the server it calls."""

    secret_key: bytes | None = field(default=None, repr=False)
    allowed_keys: frozenset[bytes] = frozenset()
    server_key: bytes | None = None
    insecure: bool = False

    @classmethod
    def from_files(
        cls, key: Path | None, allow: list[Path], server_key: Path | None, insecure: bool
    ) -> "Security":
        if key is None and (allow or server_key):
            raise InputError("--key: is missing. Give this process's own NAME.key_secret.")
        if key is not None and not (allow or server_key):
            raise InputError("--key: alone protects nothing. Add the other side's public key.")
        return cls(
            _read_key(key, "secret") if key else None,
            frozenset(_read_key(path, "public") for path in allow),
            _read_key(server_key, "public") if server_key else None,
            insecure,
        )


def make_keys(name: PathLike) -> tuple[Path, Path]:
    """Write NAME.key and NAME.key_secret, which only its owner can read. Never replaces a file."""
    public_path, secret_path = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_path, secret_path):
        if os.path.lexists(path):
            raise InputError(f"{path}: exists already. Choose another name, or delete it first.")
        check_writable(path)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    shared = f'metadata\ncurve\n    public-key = "{public}"\n'
    _create(secret_path, f'# Keep this file on its own host.\n{shared}    secret-key = "{secret}"\n', 0o600)
    _create(public_path, f"# Give this file to the other side.\n{shared}", 0o644)
    return public_path, secret_path


def _create(path: Path, text: str, mode: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w", encoding="ascii") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Choose another place.") from None


def _read_key(path: Path, which: str) -> bytes:
    found = re.search(rf'(?m)^\s*{which}-key\s*=\s*"({_Z85_KEY})"', read_text(path, _FILE_BYTES).content)
    if found and _fits_32_bytes(found[1].encode()):
        return found[1].encode()
    suffix = ".key_secret" if which == "secret" else ".key"
    raise InputError(
        f"{path}: holds no {which} key. Give the NAME{suffix} that `safepacket keys NAME` wrote."
    )


def _fits_32_bytes(key: bytes) -> bool:
    """Forty Z85 characters can spell a number too large for a key, which libzmq then refuses."""
    try:
        zmq.curve_public(key)
    except zmq.ZMQError:
        return False
    return True
