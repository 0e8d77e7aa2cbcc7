"""What the model says a node does. It shares no code with any node, so that each can check the other."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from ...controller.settings import LoopSettings


class Action(NamedTuple):
    """`age` counts the losses in a row. `fallback` is set when the dead-link action gave the inputs."""

    inputs: Sequence[float]
    age: int
    clamped: bool
    fallback: bool


class ModelNode:
    def __init__(self, settings: LoopSettings, first_measurement: Sequence[float]) -> None:
        self._law, self._actuators = settings.law, settings.actuators
        self._clamps, self._safe_input = settings.actuators.clamps, settings.safe_input
        self._history = deque([first_measurement] * settings.network.delay)
        self._width = len(self._clamps)
        self._buffer = [0.0] * (self._width * settings.law.length)
        self._age = 0

    def step(self, measurement: Sequence[float], arrived: bool) -> Action:
        """Load F_h(y(k − τ)) if it arrived and is finite. Otherwise shift, holding the last block."""
        self._history.append(measurement)
        delayed, width = self._history.popleft(), self._width
        if arrived and all(map(math.isfinite, packet := self._law.evaluate(delayed))):
            self._buffer, self._age = packet, 0
        else:
            self._buffer = self._buffer[width:] + self._buffer[len(self._buffer) - width :]
            self._age += 1
        fallback = self._actuators.on_dead_link != "hold" and self._age >= self._actuators.dead_after
        wanted = self._fallback(delayed) if fallback else self._buffer[:width]
        inputs = [
            low if u < low else high if u > high else u
            for u, (low, high) in zip(wanted, self._clamps, strict=True)
        ]
        return Action(inputs, self._age, inputs != wanted, fallback)

    def _fallback(self, delayed: Sequence[float]) -> list[float]:
        if self._actuators.on_dead_link == "local":
            block = self._law.evaluate(delayed)[: self._width]
            if all(map(math.isfinite, block)):
                return block
        return list(self._safe_input)
