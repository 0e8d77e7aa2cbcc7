"""From a continuous-time plant to the discrete model that the proof is about."""

import math
from collections.abc import Sequence
from fractions import Fraction

from ..polynomial import Polynomial, unit_monomial


def euler(derivatives: Sequence[Polynomial], period: Fraction) -> tuple[Polynomial, ...]:
    """x⁺ = x + period·f(x, u)."""
    steps = []
    for index, derivative in enumerate(derivatives):
        terms = {monomial: period * value for monomial, value in derivative.terms}
        own = unit_monomial(index, len(derivative.variables))
        terms[own] = terms.get(own, Fraction(0)) + 1
        steps.append(Polynomial.of(derivative.variables, terms))
    return tuple(steps)


def zero_order_hold(derivatives: Sequence[Polynomial], period: Fraction) -> tuple[Polynomial, ...]:
    """The exact step of an affine plant under a held input: the top rows of exp(period·[A B c; 0]).

    Ball arithmetic makes the rounded result the same on every machine. Raises OverflowError if the plant
    grows past the range of a double in one period.
    """
    from flint import arb_mat, ctx, fmpq

    variables = derivatives[0].variables
    monomials = [unit_monomial(index, len(variables)) for index in range(len(variables) + 1)]
    with ctx.workprec(1024):
        generator = arb_mat(len(monomials), len(monomials))
        for row, derivative in enumerate(derivatives):
            for column, monomial in enumerate(monomials):
                generator[row, column] = fmpq(*(period * derivative.coefficient(monomial)).as_integer_ratio())
        step = generator.exp().tolist()[: len(derivatives)]
    rows = [[0.0 if abs(entry) < 1e-100 else float(entry.mid()) for entry in row] for row in step]
    if not all(math.isfinite(entry) for row in rows for entry in row):
        raise OverflowError
    return tuple(
        Polynomial.of(
            variables, {mono: Fraction(repr(entry)) for mono, entry in zip(monomials, row, strict=True)}
        )
        for row in rows
    )
