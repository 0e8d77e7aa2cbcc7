"""An emulated network between a node and its controller, and the fit of τ and p to a real one."""

from .account import Account
from .channel import Channel, load_channel

__all__ = ["Account", "Channel", "load_channel"]
