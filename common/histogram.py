"""Quantiles of any number of durations, in bounded memory."""

import math
from collections import Counter
from dataclasses import dataclass

_SHORTEST_S = 1e-7
_BIN_RATIO = 1.02


@dataclass(frozen=True)
class Spread:
    """A distribution of times in seconds. The two quantiles are rounded up by at most 2%."""

    median_s: float
    p99_s: float
    max_s: float


class Histogram:
    def __init__(self) -> None:
        self._bins: Counter[int] = Counter()
        self._longest_s = 0.0

    def __bool__(self) -> bool:
        return bool(self._bins)

    def add(self, duration_s: float) -> None:
        self._bins[math.ceil(math.log(max(duration_s, _SHORTEST_S), _BIN_RATIO))] += 1
        self._longest_s = max(self._longest_s, duration_s)

    def quantile(self, share: float) -> float:
        left = share * self._bins.total()
        for index in sorted(self._bins):
            left -= self._bins[index]
            if left <= 0:
                return min(_BIN_RATIO**index, self._longest_s)
        return self._longest_s

    def spread(self) -> Spread:
        return Spread(self.quantile(0.5), self.quantile(0.99), self._longest_s)
