"""From a problem to the plain table that a design file stores. Reading it back gives an equal problem."""

from collections.abc import Sequence
from typing import Any

from .model import Actuators, Box, Network, Plant, Problem, Region


def problem_table(problem: Problem) -> dict[str, Any]:
    states, safety = problem.plant.states, problem.safety
    table: dict[str, Any] = {
        "name": problem.name,
        "plant": _plant_table(problem.plant, problem.actuators),
        "network": _network_table(problem.network),
        "safety": {
            "horizon": safety.horizon,
            "objective": safety.objective,
            "domain": _ranges(states, safety.domain),
            "initial": _ranges(states, safety.initial),
            "unsafe": [_ranges(states, region) for region in safety.unsafe],
        },
        "node": _node_table(problem.actuators, problem.network),
    }
    if problem.packet is not None:
        table["controller"] = {"packet": [[str(entry) for entry in block] for block in problem.packet]}
    return table


def _plant_table(plant: Plant, actuators: Actuators) -> dict[str, Any]:
    table: dict[str, Any] = {
        "inputs": list(plant.inputs),
        "period": float(plant.period),
        "next": {name: str(step) for name, step in zip(plant.states, plant.next, strict=True)},
        "outputs": {name: str(output) for name, output in plant.outputs.items()},
        "input_limits": _ranges(plant.inputs, actuators.limits),
        "operating_point": {name: float(value) for name, value in plant.operating_point.items()},
        "discretised": plant.discretised,
    }
    diagonal = len(plant.noise[0]) == len(plant.states) and all(
        value >= 0 if i == j else value == 0
        for i, row in enumerate(plant.noise)
        for j, value in enumerate(row)
    )
    if diagonal:
        table["noise_std"] = {name: float(plant.noise[i][i]) for i, name in enumerate(plant.states)}
    else:
        table["noise_matrix"] = [[float(value) for value in row] for row in plant.noise]
    return {key: value for key, value in table.items() if value not in (None, {})}


def _network_table(network: Network) -> dict[str, Any]:
    table: dict[str, Any] = {"delay": network.delay, "loss": float(network.loss)}
    if network.outage is None:
        return table | {"packet_length": network.packet_length}
    return table | {"outage": float(network.outage)}


def _node_table(actuators: Actuators, network: Network) -> dict[str, Any]:
    table: dict[str, Any] = {
        "on_dead_link": actuators.on_dead_link,
        "safe_input": dict(zip(actuators.names, map(float, actuators.safe_input), strict=True)),
    }
    if actuators.dead_after != network.packet_length:
        table["dead_after"] = actuators.dead_after
    return table


def _ranges(names: Sequence[str], ranges: Box | Region) -> dict[str, list[float | str]]:
    """Open ends become text, since JSON has no infinity."""
    return {
        name: ["-inf" if low is None else float(low), "inf" if high is None else float(high)]
        for name, (low, high) in zip(names, ranges, strict=True)
        if (low, high) != (None, None)
    }
