"""Runs of a design against a simulated plant: through a node and the network, or in this process."""

from .log import read_log
from .reference import reference_run
from .result import RunResult
from .session import Session, run

__all__ = ["RunResult", "Session", "read_log", "reference_run", "run"]
