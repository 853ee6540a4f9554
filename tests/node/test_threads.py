import threading
import time

from gevent.event import AsyncResult

from operations.server.listeners import Listener
from operations.server.threads import Job, Pool, Threads
from vpki.protocol.copies import REVOKED_TICKETS


def submit(pool, work):
    results, done = [], AsyncResult()
    job = Job(lambda: results.append(work()), lambda: done.set(*results), time.monotonic() + 5)
    pool.submit(job)
    return job, done


def test_orders_that_wait_for_this_nodes_own_list_cannot_keep_it_from_being_served():
    """An RA tells all the authorities of a node at once, and each then asks the LTCA beside it."""
    threads, served = Threads(2), threading.Event()
    ltca, pca = (Listener(f"{role}/north", None, None) for role in ("ltca", "pca"))
    pools = [threads.pool_for(each, "/v1/ra/sync") for each in (ltca, pca)]
    orders = [submit(pool, lambda: served.wait(3))[1] for pool in pools]
    submit(threads.pool_for(ltca, REVOKED_TICKETS), served.set)
    assert [order.get(timeout=5) for order in orders] == [True, True]


def test_jobs_wait_their_turn_and_one_that_is_withdrawn_never_runs():
    pool, ran = Pool(1), []
    jobs = [submit(pool, lambda n=n: ran.append(n)) for n in range(4)]
    pool.withdraw(jobs[2][0])
    jobs[3][1].get(timeout=5)
    assert ran == [0, 1, 3]
