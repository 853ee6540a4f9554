"""A world whose operators sign on."""

import base64
from urllib.parse import urlsplit

from django.contrib.auth.models import User
from django_otp.oath import totp

from authority.models import Heartbeat
from authority.storage.transactions import atomic
from operations.configuration.applying import Applying
from operations.configuration.node_file import read_description
from tests.console.scene import browser, secret_in, text_of

GROUPS = """
[sign_on.group]
analysts.roles = ["ra-analyst"]
approvers.roles = ["ra-approver"]
vans = { roles = ["ltca-operator"], fleet = "Vans" }
buses = { roles = ["ltca-operator"], fleet = "Buses" }
registry.roles = ["ltca-operator at ltca-north"]
"""


class Office:
    def __init__(self, scene, provider):
        self.scene, self.world, self.provider, self.keys = scene, scene.world, provider, {}
        self.admin = scene.root
        self.apply()

    def apply(self, extra="", groups=GROUPS, issuer=None):
        text = ""
        for local in map(self.world.authority, ("ltca-north", "ra")):
            text += f'[authority.{local.name}]\nrole = "{local.role}"\n'
            text += f'domain = "{local.record.domain_name}"\nurl = "{local.record.url}"\n'
        if extra is not None:
            text += f'[sign_on]\nissuer = "{issuer or self.provider.issuer}"\n'
            text += f'client_id = "{self.provider.client_id}"\n{extra}\n{groups}'
        (path := self.world.folder / "node.toml").write_text(text)
        with atomic():
            return Applying(read_description(path), path.parent, "shell:x", self.world.now).run()

    def way_back(self, client, subject, start="/sign-on/", **more):
        back = urlsplit(self.provider.authorize(client.get(start).url, subject, **more))
        return f"{back.path}?{back.query}"

    def return_from_provider(self, subject, start="/sign-on/"):
        client = browser()
        return client, client.get(self.way_back(client, subject, start))

    def sign_on(self, subject, *groups, **claims):
        """With both factors."""
        self.provider.person(subject, *groups, **claims)
        client, response = self.return_from_provider(subject)
        assert response.status_code == 302, text_of(response)
        if response.url == "/enrol/":
            self.keys[subject] = base64.b32decode(secret_in(client.get("/enrol/"), "totp-key"))
        client.post(response.url, {"code": totp(self.keys[subject])})
        assert is_inside(client)
        return client

    def recheck(self, after=60):
        """Returns what the task reports."""
        self.world.wait(after)
        self.world.run_tasks("recheck_operators")
        return Heartbeat.objects.get(pk="authority.tasks.recheck_operators").error


def is_inside(client):
    return client.get("/").status_code == 200


def user(name):
    return User.objects.get(username=name)


def roles(name):
    return sorted(map(str, user(name).grants.all()))
