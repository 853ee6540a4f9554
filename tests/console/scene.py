"""A world seen through the console."""

import html
import re
from functools import cached_property

from django.test import Client
from django_otp import DEVICE_ID_SESSION_KEY
from django_otp.plugins.otp_totp.models import TOTPDevice

from authority.models import OperatorRole
from authority.operators import accounts
from authority.operators.fleets import add_fleet
from ra import cases
from ra.models import Case, Report
from vpki.formats.registry import FORMATS


def browser(host="testserver", https=True, **options):
    """Its requests arrive at the console's listener."""
    client = Client(headers={"host": host}, **{"secmace.listener": "console"}, **options)
    send = client.generic
    client.generic = lambda *arguments, **more: send(*arguments, **{**more, "secure": https})
    return client


def logged_in(user):
    client = browser()
    client.force_login(user, "django.contrib.auth.backends.ModelBackend")
    session = client.session
    session[DEVICE_ID_SESSION_KEY] = TOTPDevice.objects.get_or_create(user=user)[0].persistent_id
    session.save()
    return client


def text_of(response):
    """What a reader sees in the main part of the page."""
    main = response.text.partition("<main")[2].partition("</main>")[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", f"<{main}")).split())


def secret_in(response, name="secret"):
    return re.search(f'<code id="{name}">([^<]+)<', response.text)[1]


class Scene:
    def __init__(self, world):
        self.world = world

    def as_(self, *roles, at="ra", name=None, superuser=False):
        name = name or "-".join([*roles, at])
        return logged_in(self.world.operator(name, *roles, at=at, superuser=superuser))

    @cached_property
    def root(self):
        return self.as_(name="root", superuser=True)

    @cached_property
    def north(self):
        return self.as_("ltca-operator", at="ltca-north", name="north")

    @cached_property
    def fleet(self):
        return add_fleet(self.world.authority("ltca-north"), "Acme Vans", "test", self.world.now)

    @cached_property
    def fleet_operator(self):
        user, north = self.world.operator("acme"), self.world.authority("ltca-north")
        accounts.grant(user, OperatorRole.LTCA_OPERATOR, north, "test", self.world.now, self.fleet)
        return logged_in(user)

    @cached_property
    def vehicle(self):
        return self.world.vehicle(vehicle_id="WVWZZZ1JZXW000001")

    @cached_property
    def pseudonyms(self):
        return self.vehicle.pseudonyms("pca-north")

    @cached_property
    def message(self):
        pseudonym = self.pseudonyms[0]
        key = self.vehicle.keys[pseudonym.key]
        return FORMATS["x509"].sign_message(pseudonym, key, b"ice ahead", self.world.now)

    @cached_property
    def filer(self):
        return self.world.operator("filer", "ra-analyst")

    def file_case(self, action="evict", reason="false alarms"):
        data, ra = self.pseudonyms[0].encoded, self.world.authority("ra")
        return cases.file_case(ra, self.filer, data, Case.Action(action), reason, self.world.now)

    def report(self, reason="no ice there"):
        return Report.objects.create(
            authority_id=self.world.authority("ra").pk,
            suspect=self.pseudonyms[0].serial,
            reporter=b"reporter%d" % Report.objects.count(),
            message=self.message,
            reason=reason,
            received_at=self.world.now,
        )


def hidden_in(response):
    """What the page's last form sends unseen."""
    form, fields = response.text.rpartition("<form")[2], {}
    for name, value in re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', form):
        fields.setdefault(name, []).append(html.unescape(value))
    return fields
