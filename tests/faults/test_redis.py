"""A Redis that goes silent, on a real node with Celery; and each way to write its address."""

import logging
import sqlite3
import subprocess
from contextlib import closing
from types import SimpleNamespace
from urllib.parse import quote

import pytest
from celery import Celery
from kombu import Connection
from kombu.exceptions import OperationalError
from redis import Redis, RedisError

from authority import outages
from authority.storage.redis_address import RedisAddress
from evaluation.testbed import Deployment, Ports
from operations.scheduling.worker import BrokerWatch
from tests.faults.relay import Relay
from tests.faults.rig import Watcher, conditions
from tests.production.rig import AUTHORITIES, DOMAINS, raw_vehicle
from tests.support.programs import require_program
from tests.support.raw_vehicle import now
from tests.support.redis_server import RedisServer
from tests.support.waiting import wait_for
from vpki.errors import SecmaceError

PASSWORD = "p@ss/w:rd"


def test_serve_stands_in_for_celery_which_then_finds_its_way_back(redis_server, tmp_path):
    with Relay(redis_server.port) as relay:
        settings = {"REDIS_URL": f"redis://127.0.0.1:{relay.port}/0"}
        with Deployment(tmp_path, DOMAINS, AUTHORITIES[:2], environment=lambda _: settings) as site:
            node = site.start().nodes["node"]
            node.start_celery()

            def celery_ran_since(time):
                sql = "SELECT celery_time FROM authority_heartbeat WHERE task LIKE '%publish_crls'"
                with closing(sqlite3.connect(node.home / "secmace.sqlite3")) as database:
                    return min((row[0] for row in database.execute(sql)), default=0) > time

            wait_for(lambda: celery_ran_since(0), "Celery")
            watcher, car = Watcher(site), raw_vehicle(site, "CAR")
            relay.silent, start = True, len(node.log.read_text())
            held = car.pseudonyms("pca", car.cell(1))
            node.run("vehicle", "revoke", "CAR", "--reason", "a trial")
            wait_for(lambda: watcher.lists(held), "the eviction", 60)
            assert "Redis does not answer" in conditions(node)["redis"]

            relay.silent, back = False, now()
            try:
                wait_for(lambda: celery_ran_since(back), "Celery to come back", 90)
            finally:
                print(node.log.read_text()[start:])
            assert "redis" not in conditions(node)
            log = node.log.read_text()[start:]
            assert "Redis is unavailable" in log and "Redis is available again" in log
            assert len(log.splitlines()) < 25, log


def test_a_worker_survives_losing_redis_with_a_task_in_hand(redis_server):
    connection = Connection(redis_server.url)
    queue = connection.SimpleQueue("tasks")
    queue.put("a periodic task")
    queue.get(timeout=5)
    consumer = SimpleNamespace(hub=None, task_consumer=queue.consumer)
    BrokerWatch(consumer).start(consumer)
    redis_server.stop()
    connection.transport.client = None  # as Celery's `collect` leaves it
    queue.channel._disconnect_pools()
    queue.channel.qos.restore_unacked_once()


@pytest.fixture(scope="module")
def redis(tmp_path_factory):
    folder = tmp_path_factory.mktemp("redis")
    for name in ("own", "other"):
        subprocess.run(
            [
                *(require_program("openssl"), "req", "-x509", "-newkey", "ec", "-nodes"),
                *("-pkeyopt", "ec_paramgen_curve:P-256", "-subj", f"/CN={name}"),
                *("-addext", "subjectAltName=DNS:localhost"),
                *("-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"),
            ],
            check=True,
            capture_output=True,
        )
    with Ports() as ports:
        tls = ports.reserve()
        options = ["--unixsocket", folder / "s", "--requirepass", PASSWORD, "--tls-port", tls]
        options += ["--tls-cert-file", "own.pem", "--tls-key-file", "own.key"]
        with RedisServer(folder, *options, "--tls-auth-clients", "no") as server:
            login = f":{quote(PASSWORD, safe='')}@"
            yield {"folder": folder, "tls": tls, "port": server.port, "login": login}


def by_redis_py(address):
    with closing(Redis.from_url(address.client_url)) as client:
        return client.client_info()["db"]


def by_celery(address):
    app = Celery(set_as_current=False)
    app.conf.update(address.broker_settings)
    with app.connection_for_write() as connection:
        connection.ensure_connection(max_retries=0)
        return connection.default_channel.client.client_info()["db"]


@pytest.mark.parametrize(
    "url",
    [
        "redis://{login}127.0.0.1:{port}/3",
        " redis://default{login}localhost:{port}?db=3&socket_timeout=9 ",
        "unix://{login}{folder}/s?db=3",
        "redis+socket://{login}{folder}/s?virtual_host=3",
        "socket://{login}{folder}/s?db=3",
        "rediss://{login}localhost:{tls}/3?ssl_ca_certs={folder}/own.pem",
        "rediss://{login}localhost:{tls}/3?ssl_cert_reqs=CERT_REQUIRED&ssl_ca_certs={folder}/own.pem",
    ],
)
def test_each_form_reaches_the_same_database_in_both_libraries(redis, url):
    address = RedisAddress.parse(url.format(**redis))
    assert (by_redis_py(address), by_celery(address)) == (3, 3)


@pytest.mark.parametrize("library", [by_redis_py, by_celery])
@pytest.mark.parametrize(
    "url",
    [
        "rediss://{login}localhost:{tls}",
        "rediss://{login}localhost:{tls}?ssl_ca_certs={folder}/other.pem",
        "rediss://{login}127.0.0.1:{tls}?ssl_ca_certs={folder}/own.pem",
    ],
)
def test_a_server_that_cannot_be_verified_is_not_used(redis, url, library):
    with pytest.raises((RedisError, OperationalError), match="CERTIFICATE_VERIFY_FAILED"):
        library(RedisAddress.parse(url.format(**redis)))


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("sentinel://a:26379;sentinel://b:26379", "cannot name a Sentinel"),
        ("localhost:6379", "must start with redis://"),
        ("rediss://a?ssl_cert_reqs=none", "cannot turn verifying off"),
        ("rediss://a?ssl_check_hostname=false", "cannot turn verifying off"),
        ("redis://a?ssl_ca_certs=/x", "cannot take the option"),
        ("unix://run/redis.sock", "absolute path"),
        ("redis://:secret/x@a/0", "not a valid URL"),
        ("redis://a/zero", "database as a number"),
    ],
)
def test_any_other_is_refused_without_its_password(url, cause):
    with pytest.raises(SecmaceError, match=cause) as refused:
        RedisAddress.parse(url)
    assert "secret" not in str(refused.value)


@pytest.mark.parametrize(("cause", "logged"), [(RedisError(), False), (OSError(), True)])
def test_a_tasks_own_failure_is_logged_and_a_lost_acknowledgement_is_not(
    cause, logged, caplog, monkeypatch
):
    monkeypatch.setattr(outages, "REDIS", outages.Outage("Redis"))
    BrokerWatch(None)
    for _ in range(2):
        logging.getLogger("celery.worker.request").critical("no luck", exc_info=cause)
    assert caplog.text.count("no luck") == 2 * logged
    assert caplog.text.count("Redis is unavailable") == (not logged)
