"""Where runs begin."""

import math
from collections.abc import Sequence

import numpy as np

from ...common.errors import InputError
from ...controller.problem.model import Problem
from .arrays import Doubles
from .limits import box_ends


def check_start(problem: Problem, start: Sequence[float] | None) -> None:
    states = problem.plant.states
    if start is not None and (len(start) != len(states) or not all(map(math.isfinite, start))):
        raise InputError(f"start: give {len(states)} finite number(s), for {', '.join(states)}.")


def draw_starts(
    problem: Problem, start: Sequence[float] | None, count: int, random: np.random.Generator
) -> Doubles:
    """`count` copies of the given start, or else points uniform in the initial box."""
    if start is not None:
        return np.repeat(np.array(start, float)[:, None], count, axis=1)
    low, high = box_ends(problem.safety.initial)
    return random.uniform(low[:, None], high[:, None], (len(low), count))
