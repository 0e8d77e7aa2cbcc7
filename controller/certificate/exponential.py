"""The bound of the exponential barrier B = exp(V). docs/guarantee.md has the proof."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from flint import arb, fmpq_mat

from .claims import pathwise_claim
from .exact import Ball, ball, is_positive_semidefinite, rational, require
from .levels import noise_curvature, rounding_offset
from .loop import ExactLoop
from .proof import Barrier

_MOST_PIECES = 20_000


def check_exponential(loop: ExactLoop, barrier: Barrier) -> Callable[[int], Ball]:
    """Checks the drift of a barrier whose levels have passed. Returns its bound for any horizon."""
    outcomes = loop.layout.outcomes
    require(len(barrier.drifts) == len(outcomes), "the proof needs one drift for each outcome of the channel")
    for lost, drift in zip(outcomes, barrier.drifts, strict=True):
        claim = pathwise_claim(loop, barrier.matrix, barrier.slack, drift.rate, drift.offset, lost)
        claim.check(drift.witness, f"drift when the packet is {'lost' if lost else 'received'}")
    require(barrier.growth >= 1, "a must be at least 1")

    shared = _gaussian_factor(loop, barrier) * ball(rounding_offset(loop, barrier)).exp()
    # g is affine in the loss rate, so its two ends cover every rate up to p.
    for loss in {Fraction(0), loop.layout.loss}:
        terms = [
            (ball(chance) * shared * ball(drift.offset).exp(), ball(drift.rate))
            for chance, drift in zip((1 - loss, loss), barrier.drifts, strict=False)
            if chance
        ]
        _check_growth(terms, barrier)

    def bound(horizon: int) -> Ball:
        growth = ball(barrier.growth)
        power = growth**horizon
        inflows = arb(horizon) if barrier.growth == 1 else (power - 1) / ball(barrier.growth - 1)
        reached = power * ball(barrier.initial_level).exp() + ball(barrier.log_inflow).exp() * inflows
        return reached / ball(barrier.failure_level).exp()

    return bound


def _gaussian_factor(loop: ExactLoop, barrier: Barrier) -> Ball:
    """det(I − 2(1 + κ)·DᵀP_xx·D)^(−1/2)."""
    curvature = noise_curvature(loop, barrier.matrix) * rational(2 * (1 + barrier.slack))
    size = curvature.nrows()
    rest = fmpq_mat([[int(i == j) for j in range(size)] for i in range(size)]) - curvature
    require(is_positive_semidefinite(rest) and rest.det() > 0, "exp V has no finite mean under this noise")
    return 1 / arb(rest.det()).sqrt()


def _check_growth(terms: Sequence[tuple[Ball, Ball]], barrier: Barrier) -> None:
    """g(v) = Σ weight·exp(rate·v) ≤ a·eᵛ + β on [0, γ_b].

    Both sides have convex logarithms. So on a piece it is enough that the right side's tangent at the
    middle lies above the left side at both ends.
    """
    growth, inflow = ball(barrier.growth), ball(barrier.log_inflow).exp()
    pieces = [(Fraction(0), barrier.failure_level)]
    for _ in range(_MOST_PIECES):
        if not pieces:
            return
        low, high = pieces.pop()
        middle = (low + high) / 2
        rising = growth * ball(middle).exp()
        height, slope = (rising + inflow).log(), rising / (rising + inflow)
        at_low, at_middle, at_high = (
            sum((weight * (rate * ball(v)).exp() for weight, rate in terms), arb(0)).log()
            for v in (low, middle, high)
        )
        if not at_middle <= height:
            break
        reach = slope * ball(high - middle)
        if not (at_low <= height - reach and at_high <= height + reach):
            if high - low < Fraction(1, 2**60):
                break
            pieces += [(low, middle), (middle, high)]
    require(False, "E[exp V] can grow faster than a and β allow")
