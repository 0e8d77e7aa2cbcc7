"""The conditions of one run."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..channel_emulator import Channel
from ..controller.problem.model import Problem

if TYPE_CHECKING:
    from numpy import float64
    from numpy.typing import ArrayLike, NDArray

Dynamics = Callable[["NDArray[float64]", "NDArray[float64]"], "ArrayLike"]


@dataclass(frozen=True)
class Scenario:
    """Whatever is left out is as the design assumes, and drawn from the run's seed.

    steps:   how many to run; by default the horizon.
    start:   x(0); by default uniform in the initial box.
    losses:  the steps whose packet is lost, in place of the downlink's random loss.
    noise:   standard normal values w(k), with a row for each step and a column for each column of D.
    plant:   another problem's plant, or a function from the arrays x and u to the next x before noise.
    channel: the network, if it is not the design's own.
    """

    steps: int | None = None
    start: Sequence[float] | None = None
    losses: Collection[int] | None = None
    noise: "ArrayLike | None" = None
    plant: Problem | Dynamics | None = None
    channel: Channel | None = None
