import ast
import json
import re

import pytest
from django.urls import get_resolver, include, path, resolve
from jsonschema import Draft202012Validator
from openapi_spec_validator import OpenAPIV31SpecValidator

from authority.api import openapi
from authority.api.endpoints import Endpoint
from authority.federation.authentication import own_pass
from tests.support.programs import CHECKOUT
from vpki.keys import jws
from vpki.protocol.messages import TicketRequest
from vpki.protocol.puzzle import GUIDE_PATH
from vpki.x509.identity import Role

AUTHORITIES = {Role.LTCA: "ltca-north", Role.PCA: "pca-north", Role.RA: "ra"}


def get(world, name, route):
    return world.transport.request("GET", world.url(name) + route, issuers=None)


def description(world, name):
    return json.loads(get(world, name, "/v1/openapi.json").body)


def check(document, schema, value):
    Draft202012Validator({**schema, "components": document["components"]}).validate(value)


@pytest.mark.parametrize("role", Role)
def test_the_description_is_valid_and_has_every_route_of_its_own_port(world, role):
    document = description(world, AUTHORITIES[role])
    OpenAPIV31SpecValidator(document).validate()

    assert document["paths"].pop(GUIDE_PATH + "{guide}/{hash}")
    reached = set()
    for template, operations in document["paths"].items():
        match = resolve(re.sub(r"{\w+}", "x", template), f"{role}.urls")
        reached.add(match.route)
        assert set(operations) == {m for m in ("get", "post") if hasattr(match.func.cls, m)}
        assert all(operation["summary"] != template for operation in operations.values())
    assert reached == {str(route.pattern) for route in get_resolver(f"{role}.urls").url_patterns}


def test_only_tickets_and_renewals_ask_for_mutual_tls(world):
    document = description(world, "ltca-north")
    assert document["components"]["securitySchemes"]["ltc"]["type"] == "mutualTLS"
    assert {
        route
        for route, operations in document["paths"].items()
        if any({"ltc": []} in operation["security"] for operation in operations.values())
    } == {"/v1/tickets", "/v1/ticket-batches", "/v1/renewals"}


def test_real_requests_answers_and_problems_fit_their_schemas(world, monkeypatch):
    exchanges, send = [], world.transport.request

    def record(method, url, **options):
        exchanges.append((url, options.get("body"), response := send(method, url, **options)))
        return response

    monkeypatch.setattr(world.transport, "request", record)
    pseudonyms = world.vehicle().renew().pseudonyms("pca-south", via=["ltca-south"])
    world.run_case(pseudonyms[0].encoded)
    seen = set()
    for url, body, response in [exchange for exchange in exchanges if exchange[1]]:
        name, route = re.fullmatch(r"https://(.*)\.test(.*)", url).groups()
        document = description(world, name)
        operation = document["paths"][route]["post"]
        for part, value in (
            (operation["requestBody"], body),
            (operation["responses"]["200"], response.body),
        ):
            check(document, part["content"]["application/json"]["schema"], json.loads(value))
        if route == "/v1/tickets":
            schema = operation["requestBody"]["content"]["application/json"]["schema"]
            signed = jws.parse(json.loads(body)["jws"], TicketRequest.typ())
            claims = json.loads(signed.unverified_payload)
            check(document, schema["properties"]["jws"]["contentSchema"], claims)
        seen.add(route)
    assert seen >= {"/v1/enrolments", "/v1/renewals", "/v1/tickets", "/v1/exchanges"}
    assert seen >= {"/v1/pseudonyms", "/v1/ra/resolve-pseudonym", "/v1/ra/evict"}
    problem = json.loads(get(world, "ra", "/v1/nothing").body)
    check(document, document["components"]["schemas"]["Problem"], problem)


@pytest.mark.parametrize("name", ["ltca-north", "pca-south"])
def test_every_get_answers_with_the_described_media_type(world, name):
    for route, operations in description(world, name)["paths"].items():
        if "get" in operations and "{" not in route:
            headers = own_pass(world.authority("ra"), world.authority(name).entry, world.now)
            url = world.url(name) + route
            answer = world.transport.request("GET", url, issuers=None, headers=headers)
            media_type = answer.headers["content-type"].partition(";")[0]
            assert media_type in operations["get"]["responses"]["200"]["content"], route


def test_a_new_route_needs_nothing_but_its_view(monkeypatch):
    class Weather(Endpoint):
        """The weather.

        In one town.
        """

        def get(self, request, town): ...

    class Routes:
        urlpatterns = [path("v1/", include([path("weather/<town>", Weather.as_view())]))]

    monkeypatch.setattr(openapi, "get_resolver", lambda _: get_resolver(Routes))
    operation = openapi.describe(Role.RA)["paths"]["/v1/weather/{town}"]["get"]
    assert (operation["summary"], operation["description"]) == ("The weather.", "In one town.")


@pytest.mark.parametrize("name", ["swagger-ui.css.map", "..", "%2e%2e%2f__init__.py"])
def test_the_viewer_serves_only_its_own_files(world, name):
    assert get(world, "ra", f"/v1/docs/{name}").status == 404


def test_the_problem_has_every_member_that_a_refusal_carries():
    packages = ("vpki", "authority", "vehicles", "ltca", "pca", "ra", "secmace_site")
    sent = {
        keyword.arg
        for package in packages
        for source in (CHECKOUT / package).rglob("*.py")
        for node in ast.walk(ast.parse(source.read_text()))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Refusal"
        for keyword in node.keywords
        if keyword.arg
    }
    described = openapi.describe(Role.LTCA)["components"]["schemas"]["Problem"]["properties"]
    assert {"start", "end", "puzzle"} <= sent <= set(described)
