"""The channel as `run` starts it: takes each run's plan from the parent, and tells it a free port."""

from ..common.addresses import ANY_LOOPBACK_PORT
from ..common.keys import Security
from ..common.parent_pipe import follow_orders, next_order, reply
from ..common.sockets import Caller, Listener
from .server import ChannelServer

if __name__ == "__main__":
    controller_address, first_plan, fingerprint, period_s = next_order()
    with Listener(ANY_LOOPBACK_PORT, Security()) as bridges, Caller(controller_address, Security()) as caller:
        server = ChannelServer(bridges, caller, first_plan, fingerprint=fingerprint, period_s=period_s)
        reply(bridges.address)
        follow_orders(lambda plan: setattr(server, "plan", plan))
        server.serve_forever()
