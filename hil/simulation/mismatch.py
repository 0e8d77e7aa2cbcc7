"""A design's controller on a plant that it was not made for."""

from dataclasses import replace

from ...controller.design import Design
from ...controller.problem.model import Problem
from ..plant import choose_model
from ..scenario import Scenario


def with_plant(design: Design, other: Problem) -> Design:
    """Only the plant changes. The proof is about another one, so it is dropped."""
    plant = choose_model(design.problem.plant, Scenario(plant=other))
    return Design.without_proof(replace(design.problem, plant=plant), design.law)
