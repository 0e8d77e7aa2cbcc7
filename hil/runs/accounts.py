"""The emulator's accounts, as they come over the network at the end of a run."""

import json

from ...channel_emulator import Account
from ...common.errors import LinkError
from ...plant_node.bridge_network import NetworkRun

_PATIENCE_S = 3.0


def collect_accounts(traffic: NetworkRun) -> dict[str, Account]:
    """Empty if the bridge talks straight to a controller, or if the channel is gone, as the losses show."""
    try:
        table = json.loads(traffic.end(_PATIENCE_S))
        accounts = {name: Account(**table[name]) for name in ("up", "down")}
        return accounts if all(account.balanced for account in accounts.values()) else {}
    except (LinkError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        traffic.network.check()
        return {}
