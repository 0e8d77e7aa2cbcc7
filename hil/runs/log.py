"""The log of a run: CSV with a row for each step. docs/network.md specifies it."""

from array import array
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...common.files import PathLike

_OWN_COLUMNS = ("k", "lost")
_LONGEST_LINE = 8192


class LogWriter:
    """Each row goes to the operating system whole and at once, so a killed run leaves a readable log.

    `measured` is the role of the first names: "state", or "output" where the states are unknown.
    """

    def __init__(
        self, path: PathLike, names: Sequence[str], inputs: Sequence[str], measured: str = "state"
    ) -> None:
        self._path = path
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            self._file = open(path, "wb", buffering=0)  # noqa: SIM115  (closed by __exit__)
        except OSError as error:
            raise self._failure(error) from None
        # Names hold only letters, digits and underscores: they need no quotes and cannot be formulas.
        columns = [*_OWN_COLUMNS]
        for role, group in ((measured, names), ("input", inputs)):
            columns += [f"{name} ({role})" if name in columns else name for name in group]
        self._write(",".join(columns))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def add(self, k: int, lost: bool, state: Sequence[float], inputs: Sequence[float]) -> None:
        self._write(",".join(map(repr, (k, int(lost), *state, *inputs))))

    def _write(self, line: str) -> None:
        data = f"{line}\n".encode()
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._file.close()
            raise self._failure(error) from None

    def _failure(self, error: OSError) -> InputError:
        return InputError(f"{self._path}: cannot write it ({error.strerror}). Choose another place.")


def read_log(path: PathLike) -> dict[str, NDArray[np.float64]]:
    """Each column under its heading, exact to the bit. A last row that was cut short is left out."""
    values = array("d")
    try:
        with open(path, encoding="utf-8-sig") as file:
            columns = file.readline(_LONGEST_LINE).rstrip("\n").split(",")
            if tuple(columns[:2]) != _OWN_COLUMNS or len(set(columns)) < len(columns):
                raise InputError(f"{path}: not a run's log, which starts with the headings k,lost.")
            for number, line in enumerate(file, start=2):
                if line.endswith("\n") and line.strip():
                    values.extend(_row(line, len(columns), f"{path}: line {number}"))
    except OSError as error:
        raise InputError(f"{path}: cannot read it ({error.strerror}). Check the path.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not a run's log, which is UTF-8 text.") from None
    return dict(zip(columns, np.array(values).reshape(-1, len(columns)).T, strict=True))


def _row(line: str, width: int, place: str) -> list[float]:
    try:
        row = [float(cell) for cell in line.split(",")]
    except ValueError:
        row = []
    if len(row) != width:
        raise InputError(f"{place}: must hold {width} numbers. Use the log as the run wrote it.")
    return row
