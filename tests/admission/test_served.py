"""The puzzle over real TLS and in real workers."""

import json
import time
from contextlib import closing, contextmanager

import pytest

from evaluation.bench import flood, rig
from evaluation.testbed import Node, Ports
from evaluation.testbed.node import end_process
from obu import Obu
from operations.server.connection import MOST_SCREENED
from tests.support.waiting import wait_for
from vpki import transport as https
from vpki.errors import SecmaceError, Unreachable
from vpki.period import Period
from vpki.transport import HttpsTransport, connections

SECRET = {"SECMACE_PUZZLE_SECRET": "thirty-two characters, or longer"}


class Recording(HttpsTransport):
    def __init__(self):
        super().__init__(timeout=60)
        self.urls = []

    def request(self, method, url, **others):
        self.urls.append(url)
        return super().request(method, url, **others)


def enrolled(deployment, transport):
    root = deployment.root_certificate.read_bytes()
    obu = Obu.create(None, root, deployment.urls["ltca"], transport=transport)
    obu.enrol(deployment.register("ltca", "car"))
    return obu


def ahead(intervals):
    start = (int(time.time()) // 600 + intervals) * 600
    return Period(start, start + 600)


@contextmanager
def guide_process(home, url):
    node = Node(home, SECRET)
    process = node.spawn("secmace_site", "guide", url, "--json")
    try:
        assert url in process.stdout.readline(), node.log.read_text()
        yield
    finally:
        end_process(process)


def test_refusals_switch_the_puzzle_on_with_no_set_up(monkeypatch):
    with rig.deployment(settings={"SECMACE_PUZZLE_THRESHOLD": "1"}) as deployment:
        deployment.serve(workers=2)
        transport, url = Recording(), deployment.urls["pca"] + "/v1/pseudonyms"
        obu = enrolled(deployment, transport)

        def all_are_turned_away():
            answers = [transport.request("POST", url, issuers=None, body=b"x") for _ in range(10)]
            return {json.loads(answer.body)["code"] for answer in answers} == {"puzzle-required"}

        wait_for(all_are_turned_away, "the puzzle")
        assert len(obu.fetch(ahead(2))) == 10

        opened, connect = [], connections._connect
        monkeypatch.setattr(
            connections, "_connect", lambda *to: opened.append(connect(*to)) or opened[-1]
        )
        assert len(obu.fetch(ahead(3))) == 10
        # The ticket; the challenge; the tour with the request. None is left for a later ticket.
        assert [connection.fileno() for connection in opened] == [-1] * 3

        issuers = obu.directory().find("pca").tls_issuers(int(time.time()))
        stop = f"{deployment.urls['pca']}/v1/guides/0/{'0' * 64}"
        with https.sharing_connections():
            for _ in range(MOST_SCREENED + 1):  # after which the server closes the connection
                assert transport.request("GET", stop, issuers=issuers).status == 200
        assert len(opened) == 3 + 2
        with https.sharing_connections():  # one that is refused again is still answered
            assert {transport.request("POST", url, issuers=issuers).status for _ in range(5)} == {
                428
            }
        assert len(opened) == 3 + 2 + 1
        assert deployment.node_of("pca").run("puzzle")["authorities"] == {
            "ltca": {"mode": "auto", "asking": False},
            "pca": {"mode": "auto", "asking": True},
        }


def test_guides_can_be_listeners_of_the_node_or_processes_with_no_database(tmp_path, monkeypatch):
    ports = Ports()
    near, far = (f"https://127.0.0.1:{ports.reserve()}" for _ in range(2))
    settings = {**SECRET, "SECMACE_PUZZLE_GUIDES": f"{near} {far}", "SECMACE_PUZZLE_LENGTH": "32"}
    with rig.deployment(settings=settings) as deployment:
        deployment.node_of("ltca").run("puzzle", "on", "--authority", "pca")
        deployment.serve(lambda _: ["--guide", near])
        transport = Recording()
        obu = enrolled(deployment, transport)
        with pytest.raises(Unreachable, match=far.removeprefix("https://")):
            obu.fetch(ahead(2))
        monkeypatch.setattr(Node, "takes_templates", False)
        with guide_process(tmp_path, far):
            assert len(obu.fetch(ahead(2))) == 10
            assert transport.request("GET", f"{far}/v1/directory", issuers=None).status == 404
        assert {url.partition("/v1")[0] for url in transport.urls if "guides" in url} == {near, far}
        assert not list(tmp_path.glob("*.sqlite3"))
    ports.release()


def test_a_guide_without_the_secret_says_so(tmp_path):
    with closing(Node(tmp_path)) as node, pytest.raises(SecmaceError, match="PUZZLE_SECRET"):
        node.run("guide", "https://127.0.0.1:1")


def test_the_benchmark_runs_and_no_honest_vehicle_fails(monkeypatch):
    monkeypatch.setattr(flood, "RATE", 40)
    result = flood.run(quick=True)
    assert result["ratio"] == result["puzzle_on"]["ratio"] > 0
    modes = [mode for mode in result if mode.startswith("puzzle_")]
    for mode, status in zip(modes, ("428", "428", "403"), strict=True):
        assert result[mode]["failures"] == 0
        assert result[mode]["bogus_answers_by_status"].keys() == {status}
