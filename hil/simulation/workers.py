"""Independent jobs on threads, with random numbers that do not depend on which thread takes which."""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from threading import Event
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from ...common.errors import InputError

MOST_WORKERS = 256

Result = TypeVar("Result")


def worker_count(workers: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not 1 <= workers <= MOST_WORKERS:
        raise InputError(f"workers: is {workers}. Give 1 to {MOST_WORKERS}, or leave it out for all cores.")
    return workers


def random_stream(seed: int, job: int) -> np.random.Generator:
    if seed < 0:
        raise InputError(f"seed: is {seed}. Give a whole number from 0 up.")
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=(job,))))


def in_threads(job: Callable[[int, Event], Result], count: int, workers: int | None) -> Iterator[Result]:
    """The results of jobs 0…count − 1 in order. A job must return soon after its event is set.

    NumPy releases the interpreter's lock inside each operation, so threads use every core, and the user's
    script needs no `__main__` guard.
    """
    threads = worker_count(workers)
    abandoned = Event()
    waiting: deque[Future[Result]] = deque()
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        try:
            for index in range(count):
                waiting.append(pool.submit(job, index, abandoned))
                if len(waiting) > 2 * threads:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            abandoned.set()
