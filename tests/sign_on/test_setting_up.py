import re
import ssl
import subprocess

import pytest
from django.contrib.auth.models import User

from tests.console.scene import browser, text_of
from tests.sign_on.office import GROUPS, is_inside, roles
from tests.support.programs import require_program
from vpki.errors import SecmaceError


def test_a_repeat_changes_nothing_and_only_the_file_turns_it_off(office):
    client = office.sign_on("ann", "analysts")
    assert office.apply().changed == []
    assert any("single sign-on" in line for line in office.apply(None).kept) and is_inside(client)
    assert office.apply("enabled = false").changed == ["Turned single sign-on off."]
    assert not is_inside(client) and "single sign-on" not in browser().get("/login/").text
    assert browser().get("/sign-on/").status_code == 404


def test_a_changed_file_reaches_those_who_are_logged_in(office):
    office.sign_on("ann", "analysts", realm={"roles": ["approvers"]})
    office.apply('groups_claim = "realm.roles"')
    office.recheck()
    assert roles("sso:ann") == ["ra-approver at ra"]


def test_each_mistake_in_the_file_is_named(office, settings):
    def refused(cause, *extra, **options):
        with pytest.raises(SecmaceError, match=re.escape(cause)):
            office.apply(*extra, **options)

    refused("must begin with https://", issuer="http://login.test")
    refused("is not a URL", issuer="login.test")
    refused("/.well-known/", issuer="https://login.test/.well-known/openid-configuration")
    refused("did you mean `grace`?", "grase = 300")
    refused(">= 120", "grace = 1")
    refused("no operator 'nobody'", 'local_accounts.nobody = ""')
    refused("no certificate as PEM", 'ca = "node.toml"')
    refused("[sign_on.group.NAME]", groups="")
    refused("did you mean `ra-analyst`?", groups=GROUPS + 'x.roles = ["ra-analist"]')
    refused("stays with local accounts", groups=GROUPS + 'x.roles = ["superuser"]')
    refused("`fleet` limits", groups=GROUPS + 'x = { roles = ["auditor"], fleet = "Vans" }')
    User.objects.update(is_superuser=False)
    refused("needs a local superuser")
    settings.SECMACE_SIGN_ON_SECRET = None
    refused("SECMACE_SIGN_ON_SECRET_FILE")


def test_a_provider_that_calls_itself_otherwise_is_named(office, provider):
    office.apply(issuer=provider.issuer + "/")
    assert f"calls itself '{provider.issuer}'" in text_of(browser().get("/sign-on/"))


def test_the_providers_certificate_is_verified(office, provider):
    key, pem = (office.world.folder / name for name in ("provider.key", "provider.pem"))
    command = [require_program("openssl"), "req", "-x509", "-nodes", "-subj", "/CN=provider"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-keyout", key, "-out", pem]
    subprocess.run([*command, "-addext", "subjectAltName=IP:127.0.0.1"], check=True, timeout=30)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(pem, key)
    with provider.serving(tls) as issuer:
        office.apply(issuer=issuer)
        assert "certificate verify failed" in text_of(browser().get("/sign-on/"))
        office.apply('ca = "provider.pem"', issuer=issuer)
        assert browser().get("/sign-on/").url.startswith(f"{issuer}/oauth2/authorize?")
