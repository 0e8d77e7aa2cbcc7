"""Which limit a state has broken."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...controller.problem.model import Box, Problem, Region
from .arrays import Doubles, Flags, Indices

Failure = Literal["unsafe", "left_domain"]
Sides = list[tuple[float, float]]


@dataclass(frozen=True)
class Limit:
    """An unsafe box, a face of the domain, or the end of the finite numbers."""

    failure: Failure
    name: str


def box_ends(box: Box | Region) -> tuple[Doubles, Doubles]:
    """The low and the high corner, infinite where a side is open."""
    lows = [-np.inf if low is None else float(low) for low, _ in box]
    highs = [np.inf if high is None else float(high) for _, high in box]
    return np.array(lows), np.array(highs)


class Limits:
    """A problem's limits in the order in which they take the blame for a state that breaks several."""

    def __init__(self, problem: Problem) -> None:
        self.low, self.high = box_ends(problem.safety.domain)
        self.boxes = [box_ends(region) for region in problem.safety.unsafe]
        states = problem.plant.states
        self.all = (
            Limit("left_domain", "not finite"),
            *(Limit("unsafe", f"safety.unsafe[{index}]") for index in range(len(self.boxes))),
            *(Limit("left_domain", f"{x} < {end:g}") for x, end in zip(states, self.low, strict=True)),
            *(Limit("left_domain", f"{x} > {end:g}") for x, end in zip(states, self.high, strict=True)),
        )
        self.is_unsafe = np.array([limit.failure == "unsafe" for limit in self.all])
        self._domain_sides = _sides(self.low, self.high)
        self._box_sides = [_sides(*box) for box in self.boxes]

    def broken(self, states: Doubles) -> tuple[Indices, Indices]:
        """The runs whose state breaks a limit, and for each the limit's place in `all`."""
        # The box around all runs settles most sides at a fraction of the cost. NaN settles none.
        around = _sides(states.min(axis=1), states.max(axis=1))
        breaks = np.zeros(states.shape[1], bool)
        for sides in self._box_sides:
            if not any(
                most < low or high < least for (least, most), (low, high) in zip(around, sides, strict=True)
            ):
                breaks |= _inside(states, sides, around)
        breaks |= ~_inside(states, self._domain_sides, around)
        (runs,) = breaks.nonzero()
        if not runs.size:
            return runs, runs
        chosen = states.take(runs, axis=1)
        hits = np.vstack(
            [
                ~np.isfinite(chosen).all(axis=0),
                *(_inside(chosen, sides, around) for sides in self._box_sides),
                chosen < self.low[:, None],
                chosen > self.high[:, None],
            ]
        )
        return runs, hits.argmax(axis=0)


def _sides(low: Doubles, high: Doubles) -> Sides:
    return list(zip(low.tolist(), high.tolist(), strict=True))


def _inside(states: Doubles, box: Sides, around: Sides) -> Flags:
    """`around` is a box known to hold all the states."""
    inside = np.ones(states.shape[1], bool)
    for row, (low, high), (least, most) in zip(states, box, around, strict=True):
        if not least >= low:
            inside &= row >= low
        if not most <= high:
            inside &= row <= high
    return inside
