"""The likeliest failure of the model, played again on a node."""

from dataclasses import dataclass

from ...common.files import PathLike
from ..runs import RunResult, reference_run
from ..simulation.stress import Stress
from .loop_checks import first_difference
from .rig import Rig


@dataclass(frozen=True)
class Replay:
    """`difference` says where the node first departed from the model, if it did."""

    stress: Stress
    result: RunResult
    difference: str | None


def replay_stress(rig: Rig, stress: Stress, log: PathLike | None = None) -> Replay:
    result = rig.run(0, stress.scenario, log=log)
    return Replay(
        stress, result, first_difference(result, reference_run(rig.design, scenario=stress.scenario))
    )
