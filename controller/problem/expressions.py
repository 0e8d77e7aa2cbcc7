"""From a syntax tree to an expanded polynomial, in sympy's exact ring arithmetic and within limits."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

from sympy import QQ, Symbol
from sympy.polys.rings import PolyRing

from ..polynomial import Polynomial
from . import limits
from .fields import Field, suggestion
from .syntax import Power, Tree, parse

_LARGEST_EXPONENT = 300


def read_polynomial(field: Field, variables: Sequence[str], parameters: Mapping[str, Fraction]) -> Polynomial:
    if not field.present:
        field.expected('a polynomial in quotes, such as "0.9*x + u"')
    tree = parse(field) if isinstance(field.value, str) else field.number()
    expanded = _Expander(field, variables, parameters).expand(tree)
    polynomial = Polynomial.of(
        variables, {monomial: _fraction(value) for monomial, value in expanded.items()}
    )
    if any(abs(value) > limits.MAGNITUDE for _, value in polynomial.terms):
        field.fail(f"has a coefficient above {limits.MAGNITUDE:g}. Rescale the units.")
    return polynomial


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.numerator), int(value.denominator))


class _Expander:
    def __init__(self, field: Field, variables: Sequence[str], parameters: Mapping[str, Fraction]) -> None:
        self._field = field
        # Numbered symbols keep the user's names, such as E or lambda, away from sympy.
        self._ring = PolyRing([Symbol(f"v{index}") for index in range(len(variables))], QQ)
        self._variables = dict(zip(variables, self._ring.gens, strict=True))
        self._parameters = parameters
        self._work = 0

    def expand(self, tree: Tree) -> Any:
        if isinstance(tree, Fraction):
            return self._ring.ground_new(QQ(tree.numerator, tree.denominator))
        if isinstance(tree, str):
            return self._lookup(tree)
        if isinstance(tree, Power):
            return self._power(self.expand(tree.base), self.expand(tree.exponent))
        (sign, first), *rest = tree.operands
        result = -self.expand(first) if sign == "-" else self.expand(first)
        for operator, operand in rest:
            value = self.expand(operand)
            if operator in "+-":
                result = result + value if operator == "+" else result - value
                self._check_size(result, value)
            else:
                result = self._multiply(result, value if operator == "*" else self._inverse(value))
        return result

    def _lookup(self, name: str) -> Any:
        if name in self._variables:
            return self._variables[name]
        if name in self._parameters:
            return self.expand(self._parameters[name])
        self._field.fail(
            f"{name} is not known here. {suggestion(name, [*self._variables, *self._parameters])} "
            "Constants go under [plant.parameters]."
        )

    def _inverse(self, value: Any) -> Any:
        if not value.is_ground:
            self._field.fail("divides by a variable, so it is not a polynomial. Use a Taylor expansion.")
        if not value:
            self._field.fail("divides by zero. Check the divisor.")
        return self.expand(1 / _fraction(value.LC))

    def _power(self, base: Any, exponent: Any) -> Any:
        if not exponent.is_ground or exponent.LC.denominator != 1:
            self._field.fail("has a power that is not a whole number. Use a Taylor expansion.")
        count = int(exponent.LC.numerator)
        if abs(count) > _LARGEST_EXPONENT:
            self._field.fail(f"has too high a power. Keep the degree at {limits.DEGREE} or below.")
        factor = base if count >= 0 else self._inverse(base)
        result = self._ring.one
        for _ in range(abs(count)):
            result = self._multiply(result, factor)
        return result

    def _multiply(self, left: Any, right: Any) -> Any:
        self._work += max(len(left) * len(right), 1)
        if self._work > limits.EXPANSION_WORK:
            self._field.fail("is too large to expand. Use fewer terms or lower powers.")
        product = left * right
        if any(sum(monomial) > limits.DEGREE for monomial in product):
            self._field.fail(f"has too high a degree. Keep it at {limits.DEGREE} or below.")
        self._check_size(product, product)
        return product

    def _check_size(self, polynomial: Any, changed: Any) -> None:
        if len(polynomial) > limits.TERMS:
            self._field.fail(f"has more than {limits.TERMS} terms. Drop the smallest.")
        for monomial in changed:
            value = polynomial.get(monomial, QQ(0))
            if max(value.numerator.bit_length(), value.denominator.bit_length()) > limits.COEFFICIENT_BITS:
                self._field.fail("has a coefficient with too many digits. Round it or rescale the units.")
