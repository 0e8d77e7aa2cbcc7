"""What the plant does without its controller."""

from collections.abc import Iterable
from dataclasses import replace

from ...controller.design import Design
from ..runs import RunResult, reference_run
from ..scenario import Scenario


def open_loop_runs(design: Design, closed: Iterable[RunResult]) -> list[RunResult]:
    """For each run, one with the same start and seed whose inputs stay at their safe values."""
    problem = design.problem
    if not problem.plant.inputs:
        return []
    cut_off = replace(problem, actuators=replace(problem.actuators, on_dead_link="safe", dead_after=1))
    idle = Design.without_proof(cut_off, design.law)
    return [
        reference_run(
            idle,
            seed=run.seed,
            scenario=Scenario(len(run.lost), run.states[0].tolist(), range(len(run.lost))),
        )
        for run in closed
    ]
