"""Plain Monte Carlo over a design's model."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from threading import Event, Semaphore
from typing import Literal

import numpy as np

from ...common.errors import InputError
from ...common.intervals import check_confidence, clopper_pearson
from ...controller.design import Design
from ...controller.problem.model import Problem
from .limits import Failure, Limit
from .loop import LoopModel, Runs
from .starts import check_start, draw_starts
from .workers import in_threads, random_stream, worker_count

MOST_STEPS = 10**12

# The size of a chunk is part of what a seed means, so it never depends on the workers. With a smaller one,
# threads spend their time handing over the interpreter's lock.
_CHUNK_RUNS = 25_000
_CHUNK_BYTES = 32 * 1024 * 1024


@dataclass(frozen=True)
class Simulation:
    """How many of `runs` runs failed. These are estimates, never certified figures.

    A run counts once, for its first failure. `by_limit` counts them by the unsafe box or the face of the
    domain that they hit, commonest first. `by_step` gives (unsafe, left_domain) for each step with a failure.
    """

    runs: int
    unsafe: int
    left_domain: int
    by_limit: Mapping[str, int]
    by_step: Mapping[int, tuple[int, int]] = field(repr=False)

    @property
    def total(self) -> int:
        return self.unsafe + self.left_domain

    def interval(
        self, count: Failure | Literal["total"] = "total", confidence: float = 0.95
    ) -> tuple[float, float]:
        """The Clopper-Pearson interval for the probability behind one of the counts."""
        check_confidence(confidence)
        return clopper_pearson(getattr(self, count), self.runs, confidence)


def simulate(
    design: Design | Problem,
    *,
    runs: int = 100_000,
    seed: int = 0,
    start: Sequence[float] | None = None,
    workers: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Simulation:
    """Run the model of a design, or of a problem with its own packet, over the horizon.

    Runs begin at `start`, or else uniformly in the initial box. One seed gives the same counts with any
    number of `workers` (default: one for each core), and memory does not grow with `runs`.
    """
    model = LoopModel(design if isinstance(design, Design) else Design.unproved(design))
    check_start(model.problem, start)
    check_runs(model.problem, runs)
    size = chunk_size(model)
    # A step is many short operations, and threads that step together fight over the interpreter's lock.
    # Drawing is one long operation that takes about as long, so half the threads draw while half step.
    turn = Semaphore((worker_count(workers) + 1) // 2)

    def run_chunk(index: int, abandoned: Event) -> Counter[tuple[int, Limit]]:
        count, random = min(size, runs - index * size), random_stream(seed, index)
        with np.errstate(all="ignore"):
            batch = Runs(model, draw_starts(model.problem, start, count, random))
            return _first_failures(model, batch, random, turn, abandoned)

    failures: Counter[tuple[int, Limit]] = Counter()
    for done, found in enumerate(in_threads(run_chunk, -(-runs // size), workers), 1):
        failures.update(found)
        if progress:
            progress(f"{min(done * size, runs):,} of {runs:,} runs")
    return _summarise(runs, failures)


def check_runs(problem: Problem, runs: int) -> None:
    most = MOST_STEPS // problem.safety.horizon
    if not 1 <= runs <= most:
        raise InputError(f"runs: is {runs}. Give 1 to {most:,}; the limit is {MOST_STEPS:.0e} steps in all.")


def chunk_size(model: LoopModel) -> int:
    return max(1, min(_CHUNK_RUNS, _CHUNK_BYTES // model.bytes_per_run))


def _first_failures(
    model: LoopModel, batch: Runs, random: np.random.Generator, turn: Semaphore, abandoned: Event
) -> Counter[tuple[int, Limit]]:
    loss, horizon = float(model.problem.network.loss), model.problem.safety.horizon
    failures: Counter[tuple[int, Limit]] = Counter()
    alive = np.ones(batch.states.shape[1], bool)
    chance = np.ones(len(alive))

    def any_survive() -> bool:
        broke, limits = model.limits.broken(batch.states)
        if not broke.size:
            return True
        for limit, count in Counter(limits[alive[broke]].tolist()).items():
            failures[batch.step, model.limits.all[limit]] = count
        alive[broke] = False
        survivor = alive.argmax()
        # A failed run goes on uncounted from a live one's state, where it keeps the limit check cheap.
        batch.copy_runs(np.full_like(broke, survivor), broke)
        return bool(alive[survivor])

    going = any_survive()
    while going and batch.step < horizon and not abandoned.is_set():
        if loss:
            random.random(out=chance)
        random.standard_normal(out=batch.noise)
        with turn:
            batch.advance(chance < loss)
            going = any_survive()
    return failures


def _summarise(runs: int, failures: Counter[tuple[int, Limit]]) -> Simulation:
    by_limit: Counter[str] = Counter()
    by_kind: dict[Failure, Counter[int]] = {"unsafe": Counter(), "left_domain": Counter()}
    for (step, limit), count in failures.items():
        by_limit[limit.name] += count
        by_kind[limit.failure][step] += count
    unsafe, left = by_kind["unsafe"], by_kind["left_domain"]
    by_step = {step: (unsafe[step], left[step]) for step in sorted(unsafe | left)}
    return Simulation(runs, unsafe.total(), left.total(), dict(by_limit.most_common()), by_step)
