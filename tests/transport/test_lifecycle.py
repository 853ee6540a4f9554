import os
import resource
import signal
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from operations.server import Listener, bind, serve
from tests.transport.pki import new_authority, new_server, write_tls_file
from tests.transport.running import eventually, has_ended, running
from vpki.errors import SecmaceError


def started(site, name, count):
    eventually(lambda: len(site.pids(name)) >= count)
    return site.pids(name)


def refuses_connections(site):
    try:
        site.connect("plain").close()
    except ConnectionError:
        return True
    return False


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_lets_requests_finish_and_leaves_no_process(tmp_path, stop):
    with running(tmp_path, workers=2, scheduler=True, patience=600) as site:
        children = started(site, "workers", 2) + started(site, "schedulers", 1)
        with ThreadPoolExecutor(1) as pool, site.connect_tls() as idle:
            request = pool.submit(site.request, "/hold?gate")
            eventually((tmp_path / "gate.entered").exists)
            site.process.send_signal(stop)
            eventually(lambda: refuses_connections(site))
            assert idle.recv(1) == b""
            (tmp_path / "gate").touch()
            assert request.result().status == 200
        assert site.process.wait(20) == 0
    assert all(map(has_ended, children))
    assert site.pids("loaded") == site.pids("returned") == [site.process.pid]
    assert site.log == ""


def test_a_stop_right_after_the_start_is_obeyed(tmp_path):
    with running(tmp_path, workers=2) as site:
        site.process.terminate()
        assert site.process.wait(20) == 0


@pytest.mark.parametrize("scheduler", [True, "command"])
def test_a_killed_worker_and_a_killed_scheduler_are_replaced(tmp_path, scheduler):
    with running(tmp_path, scheduler=scheduler) as site:
        for name in ("workers", "schedulers"):
            os.kill(started(site, name, 1)[0], signal.SIGKILL)
        assert not has_ended(started(site, "schedulers", 2)[1])
        assert site.seen()["pid"] == site.pids("workers")[1]


def test_nothing_outlives_a_killed_master(tmp_path):
    with running(tmp_path, scheduler=True) as site:
        schedulers = started(site, "schedulers", 1)
        # The new worker is forked while the scheduler's pipe is open.
        os.kill(started(site, "workers", 1)[0], signal.SIGKILL)
        workers = started(site, "workers", 2)
        site.process.kill()
        assert eventually(lambda: all(map(has_ended, workers + schedulers)))


def test_a_worker_that_cannot_start_stops_the_server(tmp_path):
    with running(tmp_path, broken=True, workers=2) as site:
        assert site.process.wait(20) == 1
    assert "SecmaceError: the server stopped because a worker could not run" in site.log


def test_workers_share_the_load(tmp_path):
    with running(tmp_path, workers=2, threads=8) as site, ThreadPoolExecutor(4) as pool:
        workers = started(site, "workers", 2)
        served = Counter(seen["pid"] for seen in pool.map(site.seen, ["/sleep"] * 100))
    assert min(served[pid] for pid in workers) >= 10


def test_a_renewed_certificate_is_used_and_a_damaged_one_is_not(tmp_path):
    with running(tmp_path, key_passphrase="sesame") as site:
        assert site.request().status == 200
        renewed = new_server(site.authority)
        site.renew(renewed, "sesame")
        for _ in range(3):
            with site.connect_tls() as tls:
                assert tls.getpeercert(binary_form=True) == renewed.identity.certificate
            if b"KEY" in (tmp_path / "tls.pem").read_bytes():
                (tmp_path / "tls.pem").write_text("damaged")
    assert site.log.count("Keeping the previous TLS certificate") == 1


def test_a_tls_file_that_cannot_be_used_stops_the_start(tmp_path):
    authority = new_authority("authority")
    server = new_server(authority)
    locked = write_tls_file(tmp_path / "locked.pem", server, authority, "sesame")
    server.key = authority.key
    causes = {
        tmp_path / "absent.pem": "cannot read",
        locked: "no passphrase",
        write_tls_file(tmp_path / "mixed.pem", server, authority): "a key followed by its cert",
    }
    for path, cause in causes.items():
        with bind("127.0.0.1", 0) as port, pytest.raises(SecmaceError, match=cause):
            serve(pytest.fail, [Listener("public", port, path)], workers=1)


def test_a_port_that_cannot_be_had_is_explained():
    with bind("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(SecmaceError, match=f"127.0.0.1:{port}: Address already in use$"):
            bind("127.0.0.1", port)
    with pytest.raises(SecmaceError, match="ports go from 0 to 65535"):
        bind("127.0.0.1", 65536)


def test_a_disk_without_room_gives_503_and_small_requests_still_work(tmp_path):
    with running(tmp_path) as site:
        resource.prlimit(site.seen()["pid"], resource.RLIMIT_FSIZE, (100_000, 100_000))
        assert site.request(method="POST", body=bytes(500_000)).status == 503
        assert site.request("/large").status == 503
        assert site.request().status == 200
