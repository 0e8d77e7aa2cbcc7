"""The figures of a link, in words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..channel_emulator import Account
    from ..common.histogram import Spread


def counts_text(counts: Mapping[str, int]) -> str:
    named = (f"{count:,} {name.replace('_', ' ')}" for name, count in counts.items() if count)
    return ", ".join(named) or "nothing"


def account_rows(accounts: Mapping[str, "Account"]) -> list[tuple[str, str]]:
    rows = []
    for direction, account in accounts.items():
        text = f"{account.sent:,} sent"
        if account.duplicated:
            text += f" + {account.duplicated:,} duplicated"
        text += f" = {account.delivered:,} delivered"
        if account.corrupted:
            text += f" (up to {account.corrupted:,} corrupted)"
        text += "".join(f" + {count:,} dropped ({cause})" for cause, count in account.dropped.items())
        if account.in_flight:
            text += f" + {account.in_flight:,} in flight"
        rows.append((f"{direction}link", text))
    return rows


def losses_text(lost: int, steps: int, late: int, longest_burst: int) -> str:
    if not lost:
        return "0"
    causes = f"{lost - late:,} injected, {late:,} late or missing"
    return f"{lost:,} of {steps:,} ({causes}), at most {longest_burst:,} in a row"


def spread_text(spread: "Spread") -> str:
    median, p99, most = (f"{1000 * s:.3f} ms" for s in (spread.median_s, spread.p99_s, spread.max_s))
    return f"median {median}, 99% within {p99}, at worst {most}"
