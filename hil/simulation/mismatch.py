"""A design's controller on a plant that it was not made for."""

from dataclasses import replace

from ...controller.design import Design
from ...controller.problem.model import Problem
from ..plant import SimulatedPlant
from ..scenario import Scenario


def with_plant(design: Design, other: Problem) -> Design:
    """Only the plant changes. The proof is about another one, so it is dropped."""
    SimulatedPlant(
        design.problem, Scenario(plant=other), steps=1, seed=0
    )  # Refuses a plant that does not fit.
    return Design.without_proof(replace(design.problem, plant=other.plant), design.law)
