"""Simulation, runs against a node, and safety tests."""

from typing import TYPE_CHECKING

from ..common.lazy import lazy_attributes

if TYPE_CHECKING:
    from .simulation.monte_carlo import Simulation, simulate

__all__ = ["Simulation", "simulate"]

__getattr__ = lazy_attributes(
    __name__,
    {
        "Simulation": ".simulation.monte_carlo",
        "simulate": ".simulation.monte_carlo",
    },
)
