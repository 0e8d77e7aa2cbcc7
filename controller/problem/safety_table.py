"""The [safety] table."""

from collections.abc import Sequence

from . import limits
from .fields import Field
from .link_tables import read_horizon, read_range
from .model import Box, Interval, Objective, Range, Region, Safety

SAFETY_KEYS = ("horizon", "domain", "initial", "unsafe", "objective")
_OBJECTIVES: tuple[Objective, ...] = ("total", "unsafe")


def read_safety(root: Field, states: Sequence[str]) -> Safety:
    safety = root["safety"]
    horizon = read_horizon(root)
    domain, initial = _read_box(safety["domain"], states), _read_box(safety["initial"], states)
    for name, outer, inner in zip(states, domain, initial, strict=True):
        if outer.low == outer.high:
            safety["domain"][name].fail("has no width. Give a low bound below the high one.")
        if inner.low < outer.low or inner.high > outer.high:
            safety["initial"][name].fail(f"leaves safety.domain.{name}. Shrink it, or widen the domain.")

    boxes = safety["unsafe"].items("a list of boxes", limits.UNSAFE_BOXES) if safety["unsafe"].present else []
    unsafe = tuple(_read_region(box, states) for box in boxes)
    for field, region in zip(boxes, unsafe, strict=True):
        if _meet(initial, region):
            field.fail("meets safety.initial, so a run could start unsafe. Move the two apart.")
    objective = safety["objective"].choice(_OBJECTIVES, "total")
    if objective == "unsafe" and not unsafe:
        safety["objective"].fail(
            'is "unsafe", but there is no unsafe box. Add safety.unsafe, or use "total".'
        )
    return Safety(horizon, domain, initial, unsafe, objective)


def _read_region(field: Field, states: Sequence[str]) -> Region:
    given = field.named(states)
    return tuple(read_range(given[name]) if name in given else Range(None, None) for name in states)


def _read_box(field: Field, states: Sequence[str]) -> Box:
    box = []
    for name, (low, high) in zip(states, _read_region(field, states), strict=True):
        if low is None or high is None:
            field[name].expected("a finite range [low, high] for every state")
        box.append(Interval(low, high))
    return tuple(box)


def _meet(box: Box, region: Region) -> bool:
    return all(
        (low is None or low <= side.high) and (high is None or side.low <= high)
        for side, (low, high) in zip(box, region, strict=True)
    )
