"""Which limit a state has broken."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...controller.problem.model import Box, Problem, Region
from .arrays import Doubles, Flags, Indices

Failure = Literal["unsafe", "left_domain"]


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
        self._box_lows = np.array([low for low, _ in self.boxes]).reshape(-1, len(states))
        self._box_highs = np.array([high for _, high in self.boxes]).reshape(-1, len(states))

    def broken(self, states: Doubles) -> tuple[Indices, Indices]:
        """The runs whose state breaks a limit, and for each the limit's place in `all`."""
        suspects = self._suspects(states)
        if not suspects.size:
            return suspects, suspects
        chosen = states[:, suspects]
        hits = np.vstack(
            [
                ~np.isfinite(chosen).all(axis=0),
                *(_inside(chosen, *box) for box in self.boxes),
                chosen < self.low[:, None],
                chosen > self.high[:, None],
            ]
        )
        return suspects, hits.argmax(axis=0)

    def _suspects(self, states: Doubles) -> Indices:
        # The box around all runs rules out most limits at a fraction of the cost. NaN rules out none.
        least, most = states.min(axis=1), states.max(axis=1)
        apart = ((most < self._box_lows) | (least > self._box_highs)).any(axis=1)
        tests = [_inside(states, *self.boxes[index]) for index in np.flatnonzero(~apart)]
        if not ((self.low <= least) & (most <= self.high)).all():
            tests.append(~_inside(states, self.low, self.high))
        return np.flatnonzero(np.logical_or.reduce(tests)) if tests else np.empty(0, np.intp)


def _inside(states: Doubles, low: Doubles, high: Doubles) -> Flags:
    return np.asarray(((states >= low[:, None]) & (states <= high[:, None])).all(axis=0))
