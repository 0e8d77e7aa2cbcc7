"""The books of one direction of the channel."""

from dataclasses import dataclass, field


@dataclass
class Account:
    """sent + duplicated = delivered + the sum of dropped + in_flight.

    `dropped` counts by cause: loss, outage, pattern, trace, limit (the queue was full) and unreachable
    (nobody took the message). Corrupted and reordered messages travel on, so they are counted twice.
    """

    sent: int = 0
    duplicated: int = 0
    delivered: int = 0
    dropped: dict[str, int] = field(default_factory=dict)
    in_flight: int = 0
    corrupted: int = 0
    reordered: int = 0

    @property
    def balanced(self) -> bool:
        return self.sent + self.duplicated == self.delivered + sum(self.dropped.values()) + self.in_flight
