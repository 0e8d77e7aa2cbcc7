"""IEEE single precision, held in Python floats."""

import struct
from array import array
from fractions import Fraction

LARGEST = 3.4028234663852886e38


def to_float32(value: float) -> float:
    """Round to nearest; past the range the result is infinite, as in C."""
    return array("f", (value,))[0]


def float32_bits(value: float) -> int:
    return int.from_bytes(struct.pack("<f", value), "little")


def float32_at_most(value: Fraction) -> float:
    nearest = to_float32(float(value))
    if nearest <= value:
        return nearest
    bits = float32_bits(nearest) + (-1 if nearest > 0 else 1)
    return float(struct.unpack("<f", bits.to_bytes(4, "little"))[0])


def float32_at_least(value: Fraction) -> float:
    return 0.0 - float32_at_most(-value)


def float32_text(value: float) -> str:
    """The shortest decimal that rounds to this float32."""
    candidates = (float(f"{value:.{digits}g}") for digits in range(1, 10))
    shortest = next(candidate for candidate in candidates if to_float32(candidate) == value)
    return repr(shortest).removesuffix(".0")
