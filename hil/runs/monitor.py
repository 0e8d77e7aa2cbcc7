"""Watches a run for safety events, and for whatever the certificate does not cover."""

import math
from collections.abc import Sequence

from ...common.errors import ProofRejected
from ...controller.design import Design
from ...controller.problem.model import Box, Problem, Region
from ..scenario import Scenario
from ..simulation.limits import box_ends
from .loss_monitor import LossMonitor
from .model_node import Action
from .result import Verdict

_Ends = list[tuple[float, float]]


class Claim:
    """What a design's proof covers. `objection` says why it covers nothing, if so."""

    _latest: "Claim | None" = None

    def __init__(self, design: Design) -> None:
        from ...controller.certificate.checker import verify, working_box

        self.design = design
        self.box: Box | None = None
        self.objection: str | None = None
        try:
            risk = verify(design)
        except ProofRejected as error:
            self.objection = f"proof: {error}"
            return
        self.box = working_box(design)
        if self.box is None or (risk.total >= 1 and (risk.unsafe >= 1 or not design.problem.safety.unsafe)):
            self.objection = "proof: the design proves nothing"

    @classmethod
    def of(cls, design: Design) -> "Claim":
        """Checks the proof once for any number of runs in a row."""
        if cls._latest is None or cls._latest.design is not design:
            cls._latest = cls(design)
        return cls._latest


class Monitor:
    """Give it x(0), then each step's actions and the state that follows."""

    def __init__(self, claim: Claim, scenario: Scenario) -> None:
        self._problem = problem = claim.design.problem
        self.verdict: Verdict = "safe"
        self.event_step: int | None = None
        self.losses = LossMonitor(float(problem.network.loss))
        self._domain = _ends(problem.safety.domain)
        self._unsafe = [_ends(region) for region in problem.safety.unsafe]
        self._working_box = _ends(claim.box) if claim.box else None
        self._reasons = [claim.objection] if claim.objection else []
        self._reasons += _scenario_objections(problem, scenario)
        self._first: dict[str, str] = {}

    def see_state(self, k: int, state: Sequence[float]) -> None:
        if k == 0 and not _inside(state, _ends(self._problem.safety.initial)):
            self._reasons.append("start: x(0) is outside the initial box")
        if self._working_box and not _inside(state, self._working_box):
            self._first.setdefault("working box", f"the state left it at step {k}")
        if self.event_step is not None:
            return
        for box in self._unsafe:
            if _inside(state, box):
                self.verdict, self.event_step = "unsafe", k
                return
        if not _inside(state, self._domain):
            self.verdict, self.event_step = "left_domain", k

    def see_step(self, k: int, done: Action, modelled: Action) -> None:
        self.losses.add(done.age > 0)
        if list(done.inputs) != modelled.inputs:
            self._first.setdefault(
                "node", f"at step {k} it applied {list(done.inputs)}, and the model {modelled.inputs}"
            )
        if done.clamped or modelled.clamped:
            self._first.setdefault("saturation", f"an input was first clamped at step {k}")
        if done.fallback or modelled.fallback:
            self._first.setdefault("dead link", f"the node first fell back at step {k}")

    def reasons(self, late_packets: int) -> tuple[str, ...]:
        """Why the certificate did not apply. `late_packets` reached the node after their step."""
        problem, reasons = self._problem, list(self._reasons)
        if self.losses.steps > problem.safety.horizon:
            reasons.append(f"horizon: the run took {self.losses.steps} steps, not {problem.safety.horizon}")
        # With no input, nothing that the network does reaches the plant.
        if problem.plant.inputs and (objections := self.losses.objections()):
            reasons += objections
            if late_packets:
                reasons.append(
                    f"delay: {late_packets} packets took more than τ = {problem.network.delay} steps"
                )
        return (*reasons, *(f"{topic}: {text}" for topic, text in self._first.items()))


def _scenario_objections(problem: Problem, scenario: Scenario) -> list[str]:
    found = []
    other = scenario.plant
    if other is not None and not (isinstance(other, Problem) and other.plant == problem.plant):
        found.append("plant: it is not the design's model")
    if scenario.noise is not None:
        found.append("noise: it was scripted, not drawn at random")
    return found


def _ends(box: Box | Region) -> _Ends:
    lows, highs = box_ends(box)
    return list(zip(lows.tolist(), highs.tolist(), strict=True))


def _inside(state: Sequence[float], box: _Ends) -> bool:
    """No box holds a state that is not finite, not even one with an open side."""
    for x, (low, high) in zip(state, box, strict=True):  # noqa: SIM110  (a generator takes twice as long)
        if not low <= x <= high or math.isinf(x):
            return False
    return True
