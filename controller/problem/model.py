"""A problem as typed, exact data. Build one with `load_problem` or `make_problem`, which validate it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, NamedTuple

from ..float32 import LARGEST, float32_at_least, float32_at_most
from ..polynomial import Polynomial

DeadLinkAction = Literal["hold", "safe", "local"]
Objective = Literal["total", "unsafe"]
Discretisation = Literal["hold", "euler"]


class Interval(NamedTuple):
    """A closed, bounded range."""

    low: Fraction
    high: Fraction


class Range(NamedTuple):
    """A closed range; None leaves that side open-ended."""

    low: Fraction | None
    high: Fraction | None


Box = tuple[Interval, ...]
Region = tuple[Range, ...]


@dataclass(frozen=True)
class Actuators:
    """The inputs, and what the node does with them.

    From the `dead_after`-th loss in a row until the next packet, `on_dead_link` decides the input.
    """

    names: tuple[str, ...]
    limits: Region
    on_dead_link: DeadLinkAction
    dead_after: int
    safe_input: tuple[Fraction, ...]

    @property
    def clamps(self) -> tuple[tuple[float, float], ...]:
        """The limits as the node holds them: float32, rounded inward, the largest finite value if open."""
        return tuple(
            (
                -LARGEST if low is None else float32_at_least(low),
                LARGEST if high is None else float32_at_most(high),
            )
            for low, high in self.limits
        )


@dataclass(frozen=True)
class Plant:
    """x(k+1) = next(x(k), u(k)) + noise·w(k) with standard normal w, and y(k) = outputs(x(k)).

    `next` is in the states followed by the inputs; `outputs` is in the states. `noise` is the matrix D,
    with a row for each state.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    period: Fraction
    next: tuple[Polynomial, ...]
    outputs: Mapping[str, Polynomial]
    noise: tuple[tuple[Fraction, ...], ...]
    operating_point: Mapping[str, Fraction]
    discretised: Discretisation | None


@dataclass(frozen=True)
class Network:
    """Uplink delay τ in steps, downlink loss p and packet length h; `outage` is the α that chose h."""

    delay: int
    loss: Fraction
    packet_length: int
    outage: Fraction | None


@dataclass(frozen=True)
class Safety:
    """In steps 0…horizon, a state in an unsafe box is "unsafe"; any other outside the domain has left it."""

    horizon: int
    domain: Box
    initial: Box
    unsafe: tuple[Region, ...]
    objective: Objective


@dataclass(frozen=True)
class Problem:
    """A plant, a network and safe limits.

    `packet` is the user's own controller, if they gave one. `source` is the file to name in an error.
    """

    name: str
    plant: Plant
    actuators: Actuators
    network: Network
    safety: Safety
    packet: tuple[tuple[Polynomial, ...], ...] | None
    source: str = field(compare=False)
