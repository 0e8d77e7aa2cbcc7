"""A convex stand-in for the logarithm of a barrier's bound.

It uses linear and semidefinite cones alone: with exponential cones, Clarabel stalls on one solve in five.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from .conic import Array

LOWEST_LOG_RISK = -50.0

_MIXING_KNOTS = np.sinh(np.linspace(0, np.arcsinh(60), 90)) / 2
_SUM_KNOTS = np.sinh(np.linspace(-np.arcsinh(12), np.arcsinh(12), 41))


def log_bound(
    terms: Any, exponents: list[Any], curvature: Any, loss: float, horizon: int
) -> tuple[Any, list[Any]]:
    """T·log a + log(exp terms[0] + exp terms[1]), and the constraints that define log a.

    `exponents` holds (λ − 1)·v + d by outcome, at each level v where g(v) ≤ a·eᵛ is required; since
    log g is convex, that then holds between them. `curvature` is DᵀP_xx·D.
    """
    size = curvature.shape[0]
    doubled = curvature + curvature.T
    # −log(1 − m) ≤ m + m²/(2(1 − m)) bounds the Gaussian integral's −½·log det(I − 2·curvature).
    remainder, growth = cp.Variable((size, size), symmetric=True), cp.Variable(nonneg=True)
    allowed = cp.Variable()
    constraints = [
        cp.bmat([[remainder, doubled], [doubled, np.eye(size) - doubled]]) >> 0,
        allowed <= growth / horizon - cp.trace(doubled) / 2 - cp.trace(remainder) / 4,
    ]
    for outcomes in exponents:
        # The knots start at 0, so the first line is the case of no loss, which the checker asks for too.
        mixed = _log_mixture(outcomes, 1 - loss, loss, _MIXING_KNOTS) if loss else outcomes[0]
        constraints.append(mixed <= allowed)
    return cp.maximum(growth + cp.max(_log_mixture(terms, 1, 1, _SUM_KNOTS)), LOWEST_LOG_RISK), constraints


def _log_mixture(pair: Any, first: float, second: float, knots: Array) -> Any:
    """Chords whose maximum is just above log(first·exp pair[0] + second·exp pair[1])."""
    heights = np.logaddexp(np.log(first), np.log(second) + knots)
    # Past the outer knots the lines go on with the function's limiting slopes.
    slopes = np.concatenate([[0.0], np.diff(heights) / np.diff(knots), [1.0]])
    heights, knots = np.insert(heights, 0, heights[0]), np.insert(knots, 0, knots[0])
    return np.stack([1 - slopes, slopes], axis=1) @ pair + (heights - slopes * knots)
