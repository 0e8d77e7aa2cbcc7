"""What a run found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ...channel_emulator import Account
from ...common.histogram import Spread

Verdict = Literal["safe", "unsafe", "left_domain"]

KEPT_STEPS = 100_000


@dataclass(frozen=True)
class Preflight:
    """The check before a real-time run, with no emulated delay.

    `node` is one step's exchange on the serial link, which must fit the period. `round_trip` adds the way to
    the controller and back, and must fit `room_s`: the τ periods less the design's own emulated delay.
    """

    node: Spread
    round_trip: Spread
    room_s: float
    period_can_be_held: bool


@dataclass(frozen=True)
class Timing:
    """All but `elapsed_s` are None in lockstep.

    `tick_error` is how long after its deadline a step began. `round_trip` runs from a measurement leaving the
    bridge to its packet coming back, the emulated delay included.
    """

    elapsed_s: float
    tick_error: Spread | None = None
    round_trip: Spread | None = None
    preflight: Preflight | None = None


@dataclass(frozen=True, eq=False)
class RunResult:
    """A run goes on after a safety event, and stops early only when the state is too large for a float32.

    The arrays hold the first `KEPT_STEPS` steps; the counts, the verdict and the log cover all of them.

    verdict:     the first safety event, which was at x(`event_step`), or "safe".
    states:      x(0)…x(steps), a row each.
    inputs:      u(0)…u(steps − 1), as the node really applied them.
    lost:        for each step, whether the node had no packet.
    buffer_age:  for each step, the losses in a row up to and including it.
    late_count:  the part of `lost_count` that the emulator did not inject.
    reasons:     each assumption of the certificate that this run broke, in words.
    counters:    the node's own, by cause; empty for a reference run.
    channel:     the emulator's accounts, "up" and "down"; empty if there was no emulator.
    bridge:      what the bridge dropped or had to repeat, by cause; empty for a reference run.
    """

    node: str
    seed: int
    steps: int
    verdict: Verdict
    event_step: int | None
    states: NDArray[np.float64] = field(repr=False)
    inputs: NDArray[np.float64] = field(repr=False)
    lost: NDArray[np.bool_] = field(repr=False)
    buffer_age: NDArray[np.int64] = field(repr=False)
    lost_count: int
    late_count: int
    longest_burst: int
    reasons: tuple[str, ...]
    counters: Mapping[str, int] = field(repr=False)
    channel: Mapping[str, Account] = field(repr=False)
    bridge: Mapping[str, int] = field(repr=False)
    timing: Timing = field(repr=False)

    @property
    def stayed_safe(self) -> bool:
        return self.verdict == "safe"

    @property
    def certificate_applied(self) -> bool:
        return not self.reasons
