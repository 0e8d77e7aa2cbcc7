"""A convex stand-in for the logarithm of a barrier's bound.

The condition g(v) ≤ a·eᵛ + β is imposed at γ_b and at a few levels v = log β + δ, where it is convex. Only
linear and semidefinite cones are used, because Clarabel often stalls on exponential ones.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import logit

from .conic import Array

LOWEST_LOG_RISK = -50.0

# With one outcome the two sides touch at δ = logit λ₀. Losses move that point up.
_PROBES = np.array([0.0, 0.7, 1.4, 2.2, 3.2])
LEVEL_COUNT = len(_PROBES) + 1

_MIXING_KNOTS = np.sinh(np.linspace(0, np.arcsinh(50), 48)) / 3
_SUM_KNOTS = np.sinh(np.linspace(-np.arcsinh(12), np.arcsinh(12), 41))


def level_terms(rates: Array, horizon: int) -> Array:
    """(λ − 1)·δ − log(1 + e^−δ), by level and outcome. The last level gets no help from β."""
    highest = np.log(horizon) + 2
    heights = -np.logaddexp(-logit(rates[0]) - _PROBES, -highest)
    credit = np.append(np.logaddexp(0, -heights), 0.0)
    return np.asarray(np.outer(np.append(heights, highest), rates - 1) - credit[:, None])


def log_bound(terms: Any, exponents: Any, curvature: Any, loss: float, horizon: int) -> tuple[Any, list[Any]]:
    """T·log a + log(exp terms[0] + exp terms[1]), and the constraints that define log a.

    `exponents` has a row for each level and a column for each outcome: the logarithm of that outcome's
    exp(λ·v + d) over eᵛ + β. `curvature` is DᵀP_xx·D.
    """
    size = curvature.shape[0]
    doubled = curvature + curvature.T
    # −log(1 − m) ≤ m + m²/(2(1 − m)) bounds the Gaussian integral's −½·log det(I − 2·curvature).
    remainder, growth = cp.Variable((size, size), symmetric=True), cp.Variable(nonneg=True)
    allowed = cp.Variable()
    # The knots start at 0, so the first line is the case of no loss, which the checker asks for too.
    mixed = _log_mixture(exponents, 1 - loss, loss, _MIXING_KNOTS) if loss else exponents
    constraints = [
        cp.bmat([[remainder, doubled], [doubled, np.eye(size) - doubled]]) >> 0,
        allowed <= growth / horizon - cp.trace(doubled) / 2 - cp.trace(remainder) / 4,
        mixed <= allowed,
    ]
    both = cp.max(_log_mixture(cp.reshape(terms, (1, 2), "C"), 1, 1, _SUM_KNOTS))
    return cp.maximum(growth + both, LOWEST_LOG_RISK), constraints


def _log_mixture(pairs: Any, first: float, second: float, knots: Array) -> Any:
    """For each row (s, t), chords whose maximum is just above log(first·eˢ + second·eᵗ)."""
    heights = np.logaddexp(np.log(first), np.log(second) + knots)
    # Past the outer knots the lines go on with the function's limiting slopes.
    slopes = np.concatenate([[0.0], np.diff(heights) / np.diff(knots), [1.0]])
    intercepts = np.insert(heights, 0, heights[0]) - slopes * np.insert(knots, 0, knots[0])
    return pairs @ np.stack([1 - slopes, slopes]) + np.tile(intercepts, (pairs.shape[0], 1))
