import json

import pytest
from django.db import OperationalError, connection

from authority.node import health
from authority.node.snapshot import _open
from vpki.period import DAY


@pytest.fixture(autouse=True)
def no_remembered_proof(monkeypatch):
    monkeypatch.setattr(health, "_PROOF_LASTS", 0)


def ask(world, name, route="/v1/health"):
    answer = world.transport.request("GET", world.url(name) + route, issuers=None)
    return answer.status, json.loads(answer.body)


def test_every_role_is_ready_and_alive(world):
    for name in ("ltca-north", "pca-south", "ra"):
        for route in ("/v1/health", "/v1/health/live"):
            assert ask(world, name, route) == (200, {"status": "ok"})


def test_without_its_database_a_node_is_alive_but_not_ready(world):
    def fail(*_):
        raise OperationalError("server closed the connection")

    with connection.execute_wrapper(fail):
        assert ask(world, "ra")[0] == 503
        assert ask(world, "ra", "/v1/health/live")[0] == 200


def test_an_outage_does_not_log_each_request(world, caplog):
    def fail(*_):
        raise OperationalError("server closed the connection")

    with connection.execute_wrapper(fail):
        assert {ask(world, "ra")[0] for _ in range(20)} == {503}
    assert len(caplog.records) <= 1


def test_an_authority_without_its_key_is_not_ready_and_its_neighbour_is(world, settings):
    (settings.SECMACE_HOME / world.authority("pca-north").key_at(world.now).location).unlink()
    _open.cache_clear()
    status, problem = ask(world, "pca-north")
    assert status == 503
    assert str(settings.SECMACE_HOME) not in problem["detail"]
    assert ask(world, "ltca-north")[0] == 200


def test_an_expired_certificate_is_not_ready(world):
    world.wait(6 * 365 * DAY)
    status, problem = ask(world, "pca-north")
    assert (status, problem["code"]) == (503, "unavailable")


def test_a_node_is_ready_while_redis_is_down(world, settings, redis_server):
    settings.REDIS_URL = redis_server.url
    redis_server.stop()
    assert ask(world, "ltca-north")[0] == 200
