"""Runs of lost packets: the rule for the packet length h, and the exact probability beside it."""

from fractions import Fraction


def lemma_bound(horizon: int, length: int, loss: Fraction) -> Fraction:
    """The paper's Lemma 1: P(h losses in a row in steps 0…T) ≤ (T − h + 2)·p^h.

    >>> float(lemma_bound(200, 3, Fraction("0.03")))
    0.005373
    """
    return max(horizon - length + 2, 0) * loss**length


def shortest_packet(horizon: int, loss: Fraction, outage: Fraction, longest: int) -> int | None:
    """The least h ≤ `longest` whose lemma bound is at most `outage`, if there is one."""
    lengths = range(1, longest + 1)
    return next((length for length in lengths if lemma_bound(horizon, length, loss) <= outage), None)


def burst_probability(horizon: int, length: int, loss: Fraction) -> float:
    """P(h losses in a row in steps 0…T), from the Markov chain that counts the current run.

    >>> round(burst_probability(200, 3, Fraction("0.03")), 8)
    0.00519953
    """
    import numpy as np

    chain = np.zeros((length + 1, length + 1))
    chain[:length, 0] = float(1 - loss)
    chain[np.arange(length), np.arange(1, length + 1)] = float(loss)
    chain[length, length] = 1.0
    return min(1.0, float(np.linalg.matrix_power(chain, horizon + 1)[0, length]))
