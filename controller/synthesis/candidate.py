"""One point of the search, and how to improve it."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy.special import logsumexp, softmax

from ..certificate.failures import Failure
from ..problem.model import Box, Interval
from .barrier_program import Setting
from .conic import Array
from .descent import Descent
from .plans import Groups, Plan
from .scaled_loop import ScaledLoop, short
from .stand_in import log_risk_of, order_for
from .workshop import Workshop

_PACE_BOUNDS = np.array([[*np.log([1e-5, 1e-4]), 0.0], [*np.log([0.98, 50.0]), 1.0]])
_NUDGE = 1e-6
# Log risks run from thousands to −50. The descent sees asinh(log risk / this), which is better scaled.
_COMPRESSION = 5.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """`working_box` is scaled. `paces` holds log(1 − λ₀), log(λ₁ − λ₀) and r's tempering, by group.

    Gains that are not `tunable` are the user's own. `log_risk` is the solver's
    estimate, and is never shown as certified.
    """

    loop: ScaledLoop
    plan: Plan
    groups: Groups
    gains: Array
    tunable: bool
    working_box: Array
    paces: Array
    gap: float = 3.0
    log_risk: float = np.inf

    def setting(self, group: int) -> Setting:
        decay, surge = np.exp(self.paces[group, :2])
        rates = np.array([1 - decay, 1 - decay + surge])[: len(self.loop.layout.outcomes)]
        order = order_for(rates, float(self.loop.layout.loss), self.paces[group, 2])
        return Setting(self.gains, self.loop.box(self.gains, self.working_box), rates, order, self.gap)

    @property
    def is_mirrored(self) -> bool:
        """Whether reversing every sign maps the whole task, and each group, onto itself."""
        loop = self.loop
        regions = loop.layout.problem.safety.unsafe
        domain = loop.layout.problem.safety.domain

        def shape(failure: Failure, sign: int) -> tuple[object, ...]:
            if failure.kind != "box":
                return failure.kind, failure.number, (failure.side == "high") == (sign > 0)
            ends = [
                (side.low if low is None else low, side.high if high is None else high)
                for (low, high), side in zip(regions[failure.number], domain, strict=True)
            ]
            return tuple(np.round(sign * loop.scaled_box(ends)[:, ::sign], 6).ravel())

        boxes = (self.working_box, loop.scaled_box(self.plan.outer))
        return (
            loop.is_odd
            and all(np.abs(box.sum(axis=1)).max() < 1e-6 for box in boxes)
            and not self.gains[:, [sum(monomial) % 2 == 0 for monomial in loop.monomials]].any()
            and all({shape(f, 1) for f in group} == {shape(f, -1) for f in group} for group in self.groups)
        )

    def regrouped(self, groups: Groups) -> "Candidate":
        """Each new group starts from the λ of the old one that held its first failure."""
        owner = {failure: index for index, group in enumerate(self.groups) for failure in group}
        paces = np.array([self.paces[owner.get(group[0], 0)] for group in groups])
        return replace(self, groups=groups, paces=paces, log_risk=np.inf)

    def exact_working_box(self) -> Box:
        """In physical units. A face that has reached its outer limit is exactly on it."""
        loop = self.loop
        ends = loop.state_centre[:, None] + loop.state_scale[:, None] * self.working_box
        sides = []
        for (low, high), scale, outer, initial in zip(
            ends, loop.state_scale, self.plan.outer, loop.layout.problem.safety.initial, strict=True
        ):
            near, grain = 1e-5 * scale, short(10.0 ** np.floor(np.log10(scale) - 4))
            rounded = [round(Fraction(end) / grain) * grain for end in (low, high)]
            sides.append(
                Interval(
                    outer.low if low < outer.low + near else min(max(rounded[0], outer.low), initial.low),
                    outer.high
                    if high > outer.high - near
                    else max(min(rounded[1], outer.high), initial.high),
                )
            )
        return tuple(sides)


class Refinement:
    """Descends from a candidate in its gains, its λ and its working box together."""

    def __init__(self, workshop: Workshop, start: Candidate, *, rates_only: bool = False) -> None:
        self._workshop, self._start = workshop, start
        loop, groups = start.loop, len(start.groups)
        self._is_whole = not rates_only  # Otherwise the groups may be only some of those needed.
        # A symmetric optimum sits on a kink, which slows the descent. So symmetry is kept, not rediscovered.
        mirrored = start.is_mirrored
        free = [not mirrored or sum(monomial) % 2 == 1 for monomial in loop.monomials] * len(start.gains)
        self._gains = np.flatnonzero(free if start.tunable and not rates_only else [])

        # A face moves by the logarithm of its distance from the initial box.
        faces = [] if rates_only else [failure for failure in start.plan.targets if failure.kind == "face"]
        axes, ends = np.array([(face.number, face.side == "high") for face in faces], int).reshape(-1, 2).T
        self._faces, self._outward = (axes, ends), 2.0 * ends - 1
        self._anchors = loop.initial[self._faces]
        _, leaders, self._leader = np.unique(
            axes if mirrored else 2 * axes + ends, return_index=True, return_inverse=True
        )
        reach, furthest = (
            self._reach(box)[leaders] for box in (start.working_box, loop.scaled_box(start.plan.outer))
        )

        unbounded = np.full(len(self._gains), np.inf)
        self._descent = Descent(
            self._evaluate,
            np.concatenate([start.gains.ravel()[self._gains], start.paces.ravel(), reach]),
            np.concatenate([-unbounded, np.tile(_PACE_BOUNDS[0], groups), furthest - 12]),
            np.concatenate([unbounded, np.tile(_PACE_BOUNDS[1], groups), furthest]),
            np.diag([*[0.1] * len(self._gains), *[1.0, 1.0, 0.3] * groups, *[0.2] * len(reach)]),
        )

    @property
    def best(self) -> Candidate:
        log_risk = _COMPRESSION * float(np.sinh(self._descent.value))
        return replace(self._unpack(self._descent.point), log_risk=log_risk)

    def run(self, evaluations: int, tolerance: float = 2e-3) -> Candidate:
        self._descent.run(evaluations, tolerance)
        return self.best

    def _reach(self, box: Array) -> Array:
        return np.asarray(np.log(np.maximum(self._outward * (box[self._faces] - self._anchors), 1e-9)))

    def _unpack(self, point: Array) -> Candidate:
        start = self._start
        moved, paces, reach = np.split(point, [len(self._gains), len(self._gains) + start.paces.size])
        gains, box = start.gains.copy(), start.working_box.copy()
        gains.flat[self._gains] = moved
        box[self._faces] = self._anchors + self._outward * np.exp(reach[self._leader])
        return replace(start, gains=gains, paces=paces.reshape(start.paces.shape), working_box=box)

    def _evaluate(self, point: Array) -> tuple[float, Array] | None:
        workshop, candidate = self._workshop, self._unpack(point)
        if workshop.out_of_time:
            return None
        nudged = [self._unpack(point + step) for step in _NUDGE * np.eye(len(point))]

        def bound(numbered: tuple[int, tuple[Failure, ...]]) -> tuple[float, Array] | None:
            index, group = numbered
            program, setting = workshop.program(candidate.loop, group), candidate.setting(index)
            optimum = workshop.solve(program, setting)
            if optimum is None:
                return None
            data, log_risk = program.data(setting), log_risk_of(optimum.value, setting.order)
            nearby = [
                log_risk_of(
                    optimum.value + float((program.data(other) - data) @ optimum.sensitivity), other.order
                )
                for other in (moved.setting(index) for moved in nudged)
            ]
            return log_risk, (np.array(nearby) - log_risk) / _NUDGE

        bounds = [found for found in workshop.each(bound, enumerate(candidate.groups)) if found]
        if len(bounds) < len(candidate.groups):
            return None
        values = [value for value, _ in bounds]
        log_risk = float(logsumexp(values))
        workshop.note(log_risk if self._is_whole else 0.0)
        gradient = softmax(values) @ np.array([slope for _, slope in bounds])
        return float(np.arcsinh(log_risk / _COMPRESSION)), gradient / np.hypot(log_risk, _COMPRESSION)
