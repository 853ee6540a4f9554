"""A worker's commit that waits for its standby must stay unseen, even once the node gives up."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from evaluation.bench import rig
from tests.faults.rig import eventually
from tests.production.rig import raw_vehicle
from tests.support.citus import Citus
from vpki.errors import Unreachable

pytestmark = pytest.mark.long


def test_a_repeated_request_gets_nothing_that_no_standby_has():
    def refused_twice(request):
        for _ in range(2):
            with pytest.raises(Unreachable):
                request()
            time.sleep(3)  # for the coordinator to find that its client has gone

    with Citus(workers=1) as cluster, rig.deployment(postgres=cluster) as site:
        site.serve()
        site.node_of("ltca").run("distribute")
        first, second = raw_vehicle(site, "FIRST"), raw_vehicle(site, "SECOND")
        ticket = first.ticket("pca", first.cell(1))
        request = first.pseudonym_request(ticket)
        keys = [first.keys[each.key] for each in request.keys]

        def spend():
            return first.send("pca", first.pseudonym_request(ticket, keys=keys))

        [worker] = cluster.workers
        with worker.set_to("synchronous_standby_names", "away"), ThreadPoolExecutor(2) as pool:
            time.sleep(1)  # the setting reaches each session by a signal
            tried = pool.submit(refused_twice, spend)
            with pytest.raises(Unreachable):
                second.ticket("pca", second.cell(1))
            tried.result()
            assert "canceling wait for synchronous" not in (worker.folder / "log").read_text()
        assert eventually(spend, "the pseudonyms")
