"""Calling the management API and the commands, inside a world."""

import io
import json

from django.core.management import call_command

from authority.models import OperatorRole, ServiceToken
from authority.operators.service_tokens import create_token
from tests.console.scene import browser
from tests.support.raw_vehicle import RawVehicle
from vehicles.models import Vehicle

WHY = {"reason": "because"}


class Caller:
    def __init__(self, secret, at="ltca-north", name=""):
        self.secret, self.at, self.name, self._client = (
            secret,
            at,
            name,
            browser(enforce_csrf_checks=True),
        )

    @classmethod
    def make(
        cls, world, role="ltca-operator", at="ltca-north", fleet=None, life=None, by="shell:x"
    ):
        name = f"robot{ServiceToken.objects.count()}"
        made = create_token(
            world.authority(at), name, OperatorRole(role), fleet, life, by, world.now
        )
        return cls(made[1], at, name)

    def __call__(self, method, path, body=None, key=None):
        headers = {"Authorization": f"Bearer {self.secret}"} if self.secret else {}
        headers |= {"Idempotency-Key": key} if key is not None else {}
        path = path if path.startswith(("/", "http")) else f"/api/v1/{self.at}/{path}"
        data = body if isinstance(body, bytes) else b"" if body is None else json.dumps(body)
        return self._client.generic(method, path, data, "application/json", headers=headers)

    def get(self, path):
        return self._answer(self("GET", path), 200)

    def post(self, path, body=None, status=200, key=None):
        return self._answer(self("POST", path, body, key), status)

    def _answer(self, response, status):
        assert response.status_code == status, response.content
        assert ("problem" in response["Content-Type"]) == (status >= 400)
        return json.loads(response.content)


def secmace(*arguments):
    out = io.StringIO()
    call_command(*map(str, arguments), "--json", stdout=out)
    return json.loads(out.getvalue())


def vehicle_command(*arguments):
    return secmace("vehicle", *arguments, "--ltca", "ltca-north")


def enrol(world, token):
    return RawVehicle(world.transport, lambda: world.directory, "ltca-north").enrol(token)


def status_of(vehicle):
    return Vehicle.objects.get(pk=vehicle.pk).status


def page_of(vehicle):
    return f"/ltca-north/vehicles/{vehicle.pk}/"
