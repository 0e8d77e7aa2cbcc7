"""The controller as `run` starts it: takes its settings from the parent, and tells it a free port."""

from ..common.addresses import ANY_LOOPBACK_PORT
from ..common.keys import Security
from ..common.parent_pipe import follow_orders, next_order, reply
from ..common.sockets import Listener
from .remote import RemoteController

if __name__ == "__main__":
    with Listener(ANY_LOOPBACK_PORT, Security()) as listener:
        controller = RemoteController(next_order(), listener)
        reply(listener.address)
        follow_orders(lambda _: None)
        controller.serve_forever()
