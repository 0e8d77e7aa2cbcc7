"""Runs of a design against a simulated plant: through a node and the network, or in this process."""

from .result import RunResult

__all__ = ["RunResult"]
