"""The design as a header for C99 and C++. It stands alone; only two of its macros need the core."""

import re
from collections.abc import Iterable

from ...common.errors import InputError
from ..settings import LoopSettings
from .layout import factors, period_us

_PREFIX = re.compile(r"[a-z][a-z0-9]*(_[a-z0-9]+)*")
_PREFIX_CHARACTERS = 32

_TEMPLATE = """\
/* A controller written by `safepacket export`. Do not edit it: the proof is about these very bits. */
#ifndef {P}_DESIGN_{settings.fingerprint:08X}_H
#define {P}_DESIGN_{settings.fingerprint:08X}_H

#ifdef __FAST_MATH__
#error "The proof needs IEEE 754 arithmetic: compile without -ffast-math."
#endif

#define {P}_NAME {name}
#define {P}_FINGERPRINT 0x{settings.fingerprint:08X}ul
#define {P}_OUTPUT_COUNT {output_count}
#define {P}_INPUT_COUNT {settings.law.input_count}
#define {P}_PACKET_LENGTH {settings.law.length}
#define {P}_PACKET_FLOATS {packet_floats}
#define {P}_DELAY_STEPS {settings.network.delay}
#define {P}_PERIOD_US {period_us}ul
#define {P}_DEAD_AFTER {settings.actuators.dead_after}u

/* In the order of a measurement, and of a block of inputs. */
#define {P}_OUTPUT_NAMES {output_names}
#define {P}_INPUT_NAMES {input_names}

/* Nine digits give back each float32 exactly. An input without a limit has the largest finite one. */
static const float {p}_input_low[] = {low};
static const float {p}_input_high[] = {high};
static const float {p}_safe_input[] = {safe};

/* Passing through a volatile keeps a compiler from fusing operations or holding extra precision. */
static inline float {p}_rounded(float value)
{{
    volatile float stored = value;
    return stored;
}}

static inline void {p}_add_product(float *sum, float coefficient, float monomial)
{{
    *sum = {p}_rounded(*sum + {p}_rounded(coefficient * monomial));
}}

/* F_h: from {P}_OUTPUT_COUNT values, {P}_PACKET_FLOATS values, block by block, before clamping. */
static inline void {p}_evaluate(const float *measurement, float *packet)
{{
{body}}}

/* For the node of safepacket.h. */
#define {P}_DESIGN \\
    {{{P}_FINGERPRINT, {P}_PERIOD_US, {P}_DEAD_AFTER, {P}_OUTPUT_COUNT, {P}_INPUT_COUNT, \\
     {P}_PACKET_LENGTH, {P}_DELAY_STEPS, {action}, {p}_input_low, {p}_input_high, {p}_safe_input, \\
     {p}_evaluate}}
#define {P}_MEMORY_FLOATS \\
    SP_FLOATS_NEEDED({P}_OUTPUT_COUNT, {P}_INPUT_COUNT, {P}_PACKET_LENGTH, {P}_DELAY_STEPS, {action})

#endif
"""


def choose_prefix(design_name: str, wanted: str | None = None) -> str:
    """The start of every name in the header: the user's choice, or the design's name as far as C allows."""
    if wanted is None:
        words = "_".join(re.findall("[a-z0-9]+", design_name.lower()))
        return words.lstrip("0123456789_")[:_PREFIX_CHARACTERS].rstrip("_") or "controller"
    if len(wanted) > _PREFIX_CHARACTERS or not _PREFIX.fullmatch(wanted):
        raise InputError(
            f"--prefix: {wanted!r} cannot start a C name. Use up to {_PREFIX_CHARACTERS} lower-case letters, "
            "digits and single underscores, starting with a letter, such as left_motor."
        )
    return wanted


def header_name(prefix: str) -> str:
    return f"{prefix}_design.h"


def header_text(settings: LoopSettings, prefix: str) -> str:
    law, actuators = settings.law, settings.actuators
    return _TEMPLATE.format(
        p=prefix,
        P=prefix.upper(),
        settings=settings,
        name=_string(settings.name),
        output_count=len(law.outputs),
        packet_floats=len(law.coefficients),
        period_us=period_us(settings),
        action=f"SP_{actuators.on_dead_link.upper()}",
        output_names=_initialiser(map(_string, law.outputs)),
        input_names=_initialiser(map(_string, actuators.names)),
        low=_initialiser(_number(low) for low, _ in actuators.clamps),
        high=_initialiser(_number(high) for _, high in actuators.clamps),
        safe=_initialiser(map(_number, settings.safe_input)),
        body="".join(f"    {line}\n" for line in _evaluation(settings, prefix)),
    )


def _evaluation(settings: LoopSettings, prefix: str) -> list[str]:
    """Straight-line code: its time is fixed, and on an AVR its numbers stay in flash."""
    law = settings.law
    if not law.coefficients:
        return ["(void)measurement;", "(void)packet;"]
    monomials = factors(settings)
    lines = [
        f"const float y{output} = {prefix}_rounded(measurement[{output}] - {_number(law.centre[output])});"
        for output in sorted({output for monomial in monomials for output in monomial})
    ] or ["(void)measurement;"]
    if monomials:
        lines.insert(0, "float monomial;")
    lines += [f"packet[{entry}] = 0.0f;" for entry in range(len(law.coefficients))]
    for column, monomial in enumerate(monomials):
        lines.append(f"monomial = y{monomial[0]};" if monomial else "monomial = 1.0f;")
        lines += [f"monomial = {prefix}_rounded(monomial * y{output});" for output in monomial[1:]]
        lines += [
            f"{prefix}_add_product(&packet[{entry}], {_number(row[column])}, monomial);"
            for entry, row in enumerate(law.coefficients)
        ]
    return lines


def _number(value: float) -> str:
    return f"{value:.8e}f"


def _initialiser(items: Iterable[str]) -> str:
    """C has no empty arrays, so an unused 0 stands in."""
    return "{" + (", ".join(items) or "0") + "}"


def _string(text: str) -> str:
    """Octal escapes leave no quote, trigraph or comment mark."""
    characters = (
        chr(byte) if re.fullmatch(rb"[\w .,+-]", bytes([byte])) else f"\\{byte:03o}" for byte in text.encode()
    )
    return '"' + "".join(characters) + '"'
