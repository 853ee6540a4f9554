import json
import logging
import re
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from operations.logs import JsonFormatter
from tests.production.rig import DEPLOY, get, plain_http, raw_vehicle, scrape, status_of
from tests.support.waiting import wait_for
from vpki.errors import Refusal


@pytest.fixture(scope="module")
def metrics(single):
    urls = single.nodes["node"].serve("--metrics", "127.0.0.1:0", "--drain", 3, workers=3)
    return urls["metrics"]


def test_the_figures_add_up_across_workers_and_name_no_vehicle(single, metrics):
    vehicle = raw_vehicle(single, "SECRET-VIN")
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda ahead: vehicle.pseudonyms("pca", vehicle.cell(ahead)), range(2, 14)))
    with pytest.raises(Refusal):
        vehicle.ticket("pca", vehicle.cell(5))
    assert get(f"{single.urls['pca']}/v1/SECRET-VIN").status == 404
    for _ in range(5):
        figures = scrape(metrics)
        assert figures["secmace_requests_total", "ltca", "v1/tickets", "200"] == 12
        assert figures["secmace_request_seconds_count", "pca", "v1/pseudonyms"] == 12
        assert figures["secmace_issued_total", "pca", "pseudonyms"] == 120
        assert figures["secmace_refusals_total", "ltca", "overlap"] == 1
        assert figures["secmace_refusals_total", "pca", "not-found"] == 1
    assert "SECRET" not in str(figures)


def test_the_state_is_shown_and_has_every_figure_that_the_alerts_use(single, metrics):
    figures = scrape(metrics)
    ages = {key[1]: age for key, age in figures.items() if key[0] == "secmace_crl_age_seconds"}
    assert set(ages) == {"ltca", "pca"}
    assert float("inf") not in ages.values()
    assert figures["secmace_ready", "pca"] == figures["secmace_database_up",] == 1
    assert figures["secmace_cases", "ra", "waiting"] == 0
    used = re.findall(r"secmace_\w+", (DEPLOY / "prometheus" / "alerts.yml").read_text())
    assert set(used) <= {key[0] for key in figures}


def test_metrics_are_on_their_own_port_which_has_the_checks_and_nothing_else(single, metrics):
    assert status_of(f"{single.urls['ltca']}/metrics") == 404
    for route in ("v1/health", "v1/health/live"):
        with plain_http.open(metrics + route) as answer:
            assert json.load(answer) == {"status": "ok"}
    with pytest.raises(OSError, match="404"):
        plain_http.open(f"{metrics}v1/directory")


def test_a_stopping_replica_says_so_and_goes_on_answering(single, metrics):
    server, url = single.nodes["node"].server, single.urls["pca"]
    server.terminate()
    wait_for(lambda: status_of(f"{url}/v1/health") == 503, "the replica to drain")
    assert status_of(f"{url}/v1/directory") == 200
    assert server.wait(60) == 0


def test_a_json_log_line_is_one_line_and_leaves_the_request_out():
    try:
        raise ValueError("two\nlines")
    except ValueError:
        fields = {"msg": "a %s", "args": ("b\n",), "exc_info": sys.exc_info(), "levelname": "ERROR"}
    line = JsonFormatter().format(logging.makeLogRecord({**fields, "request": "from 10.9.8.7"}))
    assert "\n" not in line
    assert "10.9.8.7" not in line
    assert json.loads(line)["message"] == "a b\n"
    assert "ValueError" in json.loads(line)["exception"]
