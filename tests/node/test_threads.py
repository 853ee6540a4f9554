import threading

from operations.server.listeners import Listener
from operations.server.threads import Threads
from vpki.protocol.copies import REVOKED_TICKETS


def test_orders_that_wait_for_this_nodes_own_list_cannot_keep_it_from_being_served():
    """An RA tells all the authorities of a node at once, and each then asks the LTCA beside it."""
    threads, served = Threads(2), threading.Event()
    ltca, pca = (Listener(f"{role}/north", None, None) for role in ("ltca", "pca"))
    orders = [threads.pool_for(each, "/v1/ra/sync").spawn(served.wait, 3) for each in (ltca, pca)]
    threads.pool_for(ltca, REVOKED_TICKETS).spawn(served.set)
    assert [order.get() for order in orders] == [True, True]
