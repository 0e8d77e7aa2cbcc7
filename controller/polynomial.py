"""Polynomials with exact coefficients, as plain data."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

Monomial = tuple[int, ...]
"""The exponent of each variable."""


@dataclass(frozen=True)
class Polynomial:
    """A sum of terms in named variables. Build it with `of`, which fixes the order of the terms."""

    variables: tuple[str, ...]
    terms: tuple[tuple[Monomial, Fraction], ...]

    @classmethod
    def of(cls, variables: Sequence[str], coefficients: Mapping[Monomial, Fraction]) -> "Polynomial":
        kept = sorted((monomial for monomial, value in coefficients.items() if value), key=graded_order)
        return cls(tuple(variables), tuple((monomial, coefficients[monomial]) for monomial in kept))

    @property
    def degree(self) -> int:
        return max((sum(monomial) for monomial, _ in self.terms), default=0)

    def coefficient(self, monomial: Monomial) -> Fraction:
        return dict(self.terms).get(monomial, Fraction(0))

    def __str__(self) -> str:
        """Text that parses back to exactly this polynomial."""
        return sum_text([(exact_text(value), monomial) for monomial, value in self.terms], self.variables)


def graded_order(monomial: Monomial) -> tuple[int, ...]:
    """Sort key: low degrees first, then earlier variables first."""
    return (sum(monomial), *(-exponent for exponent in monomial))


def unit_monomial(index: int, size: int) -> Monomial:
    return tuple(int(position == index) for position in range(size))


def factors_of(monomial: Monomial) -> tuple[int, ...]:
    """The index of each factor's variable, in order: x²·z is (0, 0, 2)."""
    return tuple(index for index, exponent in enumerate(monomial) for _ in range(exponent))


def divisors(monomial: Monomial) -> Iterator[Monomial]:
    return itertools.product(*(range(exponent + 1) for exponent in monomial))


def exact_text(value: Fraction) -> str:
    """A short decimal where one is exact, otherwise a quotient."""
    if value.denominator == 1:
        return str(value.numerator)
    decimal = repr(float(value))
    return decimal if Fraction(decimal) == value else str(value)


def sum_text(terms: Sequence[tuple[str, Monomial]], variables: Sequence[str]) -> str:
    """Join printed coefficients and their monomials into one expression."""
    parts = []
    for coefficient, monomial in terms:
        factors = [
            name if exponent == 1 else f"{name}^{exponent}"
            for name, exponent in zip(variables, monomial, strict=True)
            if exponent
        ]
        size = coefficient.removeprefix("-")
        if size != "1" or not factors:
            factors.insert(0, size)
        parts.append(("- " if coefficient.startswith("-") else "+ ") + "*".join(factors))
    text = " ".join(parts).removeprefix("+ ")
    return "-" + text[2:] if text.startswith("- ") else text or "0"
