"""Loops whose risk is known exactly and lies near 1e-8. The tests and the benchmark share them."""

import tomllib
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from safepacket.controller import Design
from safepacket.controller.bursts import burst_probability
from safepacket.controller.problem.fields import Field
from safepacket.controller.problem.reader import read_problem
from scipy.stats import norm

Case = tuple[Design, float]


def white_noise() -> Case:
    """Each of 20 independent states may leave the domain."""
    design = _design("""
        plant = { inputs = [], period = 1, noise_std = { x = 1 }, next = { x = "0" } }
        safety = { horizon = 20, domain = { x = [-6.2, 6.2] }, initial = { x = [0, 0] } }
    """)
    return design, float(-np.expm1(20 * np.log1p(-2 * norm.sf(6.2))))


def feedback() -> Case:
    """The closed loop is x⁺ = 0.75·x + w. Its density is carried from step to step by Gauss quadrature."""
    design = _design("""
        plant = { inputs = ["u"], period = 1, noise_std = { x = 1 }, next = { x = "1.25*x + u" } }
        safety = { horizon = 40, domain = { x = [-9.5, 9.5] }, initial = { x = [0, 0] } }
        controller = { packet = [["-0.5*x"]] }
    """)
    nodes, weights = (9.5 * part for part in np.polynomial.legendre.leggauss(200))
    leaving = norm.sf(9.5 - 0.75 * nodes) + norm.cdf(-9.5 - 0.75 * nodes)
    mass, risk = weights * norm.pdf(nodes), 2 * norm.sf(9.5)
    for _ in range(39):
        risk += mass @ leaving
        mass = weights * (norm.pdf(nodes[:, None] - 0.75 * nodes) @ mass)
    return design, float(risk)


def long_burst() -> Case:
    """A packet resets x, and each loss adds 1. It fails exactly if 9 losses in a row follow a packet."""
    design = _design("""
        plant = { inputs = ["u"], period = 1, noise_std = { x = 0.01 }, next = { x = "x + u" } }
        network = { delay = 0, loss = 0.1 }
        safety = { horizon = 30, domain = { x = [-8.5, 8.5] }, initial = { x = [0, 0] } }
        controller = { packet = [["-x"], ["1"]] }
    """)
    # Summed over the step of the first packet; steps up to 29 decide x(30).
    bursts = (burst_probability(28 - first, 9, Fraction("0.1")) for first in range(21))
    return design, sum(0.9 * 0.1**first * chance for first, chance in enumerate(bursts))


def _design(text: str) -> Design:
    return Design.unproved(read_problem(Field("exact case", "", tomllib.loads(text))))


CASES: dict[str, Callable[[], Case]] = {
    "white noise": white_noise,
    "feedback": feedback,
    "long burst": long_burst,
}
