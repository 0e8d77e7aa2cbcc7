"""The design as a Python module that needs nothing beyond MicroPython."""

from collections.abc import Iterable

from ..float32 import float32_bits, float32_text
from ..settings import LoopSettings
from .layout import factors, period_us

_TEMPLATE = '''\
"""A controller written by `safepacket export`. Do not edit it: the proof is about these very bits."""

import struct
from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


def _floats(*bits: int) -> "tuple[float, ...]":
    """Numbers are given by their float32 bits, because not every build parses decimals exactly."""
    return tuple(struct.unpack("<f", struct.pack("<I", word))[0] for word in bits)


NAME = {name}
OUTPUT_NAMES: "tuple[str, ...]" = {output_names}
INPUT_NAMES: "tuple[str, ...]" = {input_names}
FINGERPRINT = 0x{settings.fingerprint:08X}
OUTPUT_COUNT = {output_count}
INPUT_COUNT = {settings.law.input_count}
PACKET_LENGTH = {settings.law.length}
DELAY_STEPS = {settings.network.delay}
PERIOD_US = {period_us}
ON_DEAD_LINK = "{settings.actuators.on_dead_link}"
DEAD_AFTER = {settings.actuators.dead_after}
INPUT_LOW = {low}
INPUT_HIGH = {high}
SAFE_INPUT = {safe}

CENTRE = {centre}
# For each monomial, the outputs that are its factors.
FACTORS: "tuple[tuple[int, ...], ...]" = {factors}
# A row for each entry of the packet, a column for each monomial.
COEFFICIENTS: "list[tuple[float, ...]]" = [
{coefficients}]


def evaluate(measurement: "Sequence[float]") -> "list[float]":
    """F_h: the packet for a measurement, block by block, before clamping."""
    # Storing into these arrays rounds each operation to float32, also where floats are doubles.
    offsets = array("f", measurement)
    if len(offsets) != OUTPUT_COUNT:
        raise ValueError("the measurement must have {output_count} values")
    for output in range(OUTPUT_COUNT):
        offsets[output] -= CENTRE[output]
    packet = array("f", [0.0] * len(COEFFICIENTS))
    work = array("f", [0.0, 0.0])
    for column, outputs in enumerate(FACTORS):
        work[0] = 1.0
        for output in outputs:
            work[0] *= offsets[output]
        for entry, row in enumerate(COEFFICIENTS):
            work[1] = row[column] * work[0]
            packet[entry] += work[1]
    return list(packet)
'''


def module_text(settings: LoopSettings) -> str:
    law, clamps = settings.law, settings.actuators.clamps
    return _TEMPLATE.format(
        settings=settings,
        name=ascii(settings.name),
        output_names=ascii(law.outputs),
        input_names=ascii(settings.actuators.names),
        output_count=len(law.outputs),
        period_us=period_us(settings),
        low=_floats(low for low, _ in clamps),
        high=_floats(high for _, high in clamps),
        safe=_floats(settings.safe_input),
        centre=_floats(law.centre),
        factors=tuple(map(tuple, factors(settings))),
        coefficients="".join(f"    {_floats(row, ',')}\n" for row in law.coefficients),
    )


def _floats(values: Iterable[float], ending: str = "") -> str:
    numbers = list(values)
    call = f"_floats({', '.join(f'0x{float32_bits(number):08X}' for number in numbers)}){ending}"
    return f"{call}  # {', '.join(map(float32_text, numbers))}" if numbers else call
