"""A plant's polynomials and the packet law, evaluated for many runs at once."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...controller.law import PacketLaw
from ...controller.polynomial import Monomial, Polynomial, unit_monomial
from .arrays import Doubles, Indices, Singles


class Monomials:
    """A table with a row for each variable, then a row for each further monomial and its prefixes.

    A monomial is its prefix times its last variable: one product each, in the order of `PacketLaw.evaluate`.
    """

    def __init__(self, variable_count: int, wanted: Iterable[Monomial]) -> None:
        self.rows = {unit_monomial(index, variable_count): index for index in range(variable_count)}
        self._constant_row: int | None = None
        self._products: list[tuple[int, int, int]] = []
        for monomial in wanted:
            self._add(monomial)

    def _add(self, monomial: Monomial) -> int:
        if monomial in self.rows:
            return self.rows[monomial]
        if any(monomial):
            last = max(index for index, exponent in enumerate(monomial) if exponent)
            prefix = self._add(tuple(exponent - (index == last) for index, exponent in enumerate(monomial)))
            self._products.append((len(self.rows), prefix, last))
        else:
            self._constant_row = len(self.rows)
        return self.rows.setdefault(monomial, len(self.rows))

    def fill(self, table: NDArray[np.floating[Any]]) -> None:
        """Compute the other rows from those of the variables."""
        if self._constant_row is not None:
            table[self._constant_row] = 1
        for row, prefix, variable in self._products:
            np.multiply(table[prefix], table[variable], out=table[row])

    def matrix(self, polynomials: Sequence[Polynomial]) -> Doubles:
        """The matrix that takes a filled table to the values of these polynomials."""
        matrix = np.zeros((len(polynomials), len(self.rows)))
        for row, polynomial in zip(matrix, polynomials, strict=True):
            for monomial, value in polynomial.terms:
                row[self.rows[monomial]] = float(value)
        return matrix

    @classmethod
    def of(cls, variable_count: int, polynomials: Iterable[Polynomial]) -> "Monomials":
        return cls(variable_count, (monomial for entry in polynomials for monomial, _ in entry.terms))


class VectorLaw:
    """Single blocks of F_h, equal to `PacketLaw.evaluate` to the bit."""

    def __init__(self, law: PacketLaw) -> None:
        self.monomials = Monomials(len(law.outputs), law.monomials)
        self._centre = np.array(law.centre, np.float32)[:, None]
        self._rows = [self.monomials.rows[monomial] for monomial in law.monomials]
        shape = (law.length, law.input_count, len(law.monomials))
        # Axes: monomial, input, block.
        self._coefficients = np.array(law.coefficients, np.float32).reshape(shape).T.copy()

    def table(self, measurements: Singles) -> Singles:
        table = np.empty((len(self.monomials.rows), measurements.shape[1]), np.float32)
        np.subtract(measurements, self._centre, out=table[: len(measurements)])
        self.monomials.fill(table)
        return table

    def first_block(self, table: Singles) -> Singles:
        return self._sum(self._coefficients[:, :, :1], table)

    def blocks(self, table: Singles, block_of_run: Indices) -> Singles:
        return self._sum(self._coefficients.take(block_of_run, axis=2), table)

    def _sum(self, coefficients: Singles, table: Singles) -> Singles:
        total = np.zeros((coefficients.shape[1], table.shape[1]), np.float32)
        term = np.empty_like(total)
        for coefficient, row in zip(coefficients, self._rows, strict=True):
            total += np.multiply(coefficient, table[row], out=term)
        return total
