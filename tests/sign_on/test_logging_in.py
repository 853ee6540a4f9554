import json

import pytest
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django_otp.oath import totp
from joserfc import jwt
from joserfc.jwk import ECKey, OctKey, RSAKey
from joserfc.jws import JWSRegistry, extract_compact
from joserfc.registry import HeaderParameter

from authority.models import AuditEntry, OperatorRole, ProviderAccount
from authority.operators import accounts
from authority.operators.shell_login import log_in
from tests.console.scene import browser, text_of
from tests.sign_on.office import is_inside, roles, user
from tests.support.tables import tables
from vpki.errors import Refusal


def test_groups_give_roles_and_no_token_of_the_provider_is_stored_in_clear(office, provider):
    given = []
    provider.rewrite["/oauth2/token"] = lambda answer: given.append(answer) or answer
    client = office.sign_on("a1", "analysts", "vans", "unknown", preferred_username="Ann Ö")
    assert roles("sso:ann") == ["ltca-operator at ltca-north for Vans", "ra-analyst at ra"]
    assert client.get("/ra/cases/").status_code == 200
    assert client.get("/operators/").status_code == 403
    stored = repr(tables(""))
    assert given[0]["refresh_token"] not in stored and given[0]["access_token"] not in stored
    assert provider.saw_pkce()


def test_an_account_is_its_issuer_and_subject_whatever_its_name_and_address(office):
    office.sign_on("first", "analysts", preferred_username="root", email="a@example.org")
    office.sign_on("second", "approvers", preferred_username="root", email="a@example.org")
    office.world.wait(30)
    office.sign_on("first", "analysts", preferred_username="renamed", email="b@example.org")
    found = dict(ProviderAccount.objects.values_list("subject", "user__username"))
    assert found == {"first": "sso:root", "second": "sso:root-2"}
    assert not user("sso:root").is_superuser


def test_the_provider_alone_opens_nothing_and_five_wrong_codes_end_the_attempt(office):
    office.provider.person("ann", "analysts")
    assert not is_inside(office.return_from_provider("ann")[0])
    office.sign_on("ann", "analysts")
    client, response = office.return_from_provider("ann")
    assert response.url == "/sign-on/code/" and not is_inside(client)
    assert client.get("/enrol/").url == "/login/"
    for _ in range(4):
        assert "code is wrong" in text_of(client.post(response.url, {"code": "x"}))
    assert client.post(response.url, {"code": "x"}).url == "/login/"
    office.world.wait(60)
    client.post(response.url, {"code": totp(office.keys["ann"])})
    assert not is_inside(client)
    assert AuditEntry.objects.filter(action="login-failed", subject="sso:ann").count() == 5


@pytest.mark.parametrize(("asked", "led"), [("/ra/cases/", "/ra/cases/"), ("//other.test/", "/")])
def test_it_leads_on_only_to_the_consoles_own_pages(office, asked, led):
    office.sign_on("ann", "analysts")
    office.world.wait(30)
    client, response = office.return_from_provider("ann", f"/sign-on/?next={asked}")
    assert client.post(response.url, {"code": totp(office.keys["ann"])}).url == led


def test_the_way_back_works_once_in_its_own_browser_and_for_ten_minutes(office):
    office.provider.person("ann", "analysts")
    client, other, sessions = browser(), browser(), Session.objects.count()
    back, late = office.way_back(client, "ann"), office.way_back(other, "ann")
    assert Session.objects.count() == sessions
    for stranger in (browser(), other):
        assert "another tab or browser" in text_of(stranger.get(back))
    assert client.get(back).url == "/enrol/"
    assert "Set up your authenticator" in client.get(back, follow=True).text
    assert AuditEntry.objects.filter(action="login").count() == 1
    office.world.wait(601)
    assert "too long ago" in text_of(other.get(late))


def test_each_refusal_names_its_cause(office, provider, settings):
    def refusal():
        client, response = office.return_from_provider("ann")
        assert not is_inside(client) and not User.objects.filter(username="sso:ann").exists()
        return text_of(response)

    client = browser()
    assert "access_denied" in text_of(client.get(office.way_back(client, "ann", action="deny")))
    provider.person("ann", "canteen")
    assert "'groups' has canteen" in refusal()
    provider.person("ann", groups={"a": 1})
    assert "not a list of names" in refusal()
    provider.person("ann", "analysts")
    for path, change, cause in (
        ("/oauth2/token", {"refresh_token": None}, "no refresh token"),
        ("/oauth2/token", {"id_token": None}, "no ID token"),
        ("/oauth2/token", {"id_token": "a.b.c"}, "ID token is not valid"),
        ("/jwks", {"keys": 7}, "ID token is not valid"),
        ("/userinfo", {"sub": "bob"}, "another subject"),
    ):
        provider.rewrite = {path: lambda answer, change=change: answer | change}
        assert cause in refusal()
    settings.SECMACE_SIGN_ON_SECRET = "wrong"
    assert "invalid_client" in refusal()


def test_an_id_token_counts_only_if_it_is_for_this_login(office, provider):
    key, other = (RSAKey.generate_key(2048) for _ in range(2))
    provider.person("ann", "analysts")
    provider.rewrite["/jwks"] = lambda _: {"keys": [key.as_dict(private=False)]}

    def outcome(signer=key, algorithm="RS256", **changes):
        def resign(answer):
            nonce = [x.query["nonce"] for x in provider.seen if "nonce" in x.query][-1]
            claims = {"iss": provider.issuer, "sub": "ann", "aud": provider.client_id}
            claims |= {"nonce": nonce, "iat": office.world.now, "exp": office.world.now + 60}
            return answer | {"id_token": jwt.encode({"alg": algorithm}, claims | changes, signer)}

        provider.rewrite["/oauth2/token"] = resign
        return office.return_from_provider("ann")[1]

    for response in (
        outcome(other),
        outcome(OctKey.import_key(provider.secret), "HS256"),
        outcome(iss="https://other.test"),
        outcome(aud="another client"),
        outcome(nonce="another login"),
        outcome(exp=office.world.now - 600),
    ):
        assert "ID token is not valid" in text_of(response)
    assert outcome().url == "/enrol/"


@pytest.mark.parametrize(
    ("header", "taken"),
    [
        ({"ver": "1.0"}, True),
        ({"x5c": ["A" * 2000] * 3}, True),
        ({"ver": "1.0", "crit": ["ver"]}, False),
    ],
    ids=["the provider's own", "a chain", "critical"],
)
def test_an_id_token_may_have_header_fields_that_are_not_critical(office, provider, header, taken):
    key, registry = ECKey.generate_key(), JWSRegistry({"ver": HeaderParameter("", "str")})
    provider.person("ann", "analysts")
    provider.rewrite["/jwks"] = lambda _: {"keys": [key.as_dict(private=False)]}

    def resign(answer):
        claims = json.loads(extract_compact(answer["id_token"].encode()).payload)
        token = jwt.encode({"alg": "ES256", **header}, claims, key, registry=registry)
        return answer | {"id_token": token}

    provider.rewrite["/oauth2/token"] = resign
    assert (office.return_from_provider("ann")[1].status_code == 302) == taken


def test_behind_a_proxy_the_provider_sends_people_back_to_the_proxy(office, settings):
    settings.CSRF_TRUSTED_ORIGINS = ["https://pki.test:8443"]
    settings.ALLOWED_HOSTS = ["pki.test", "127.0.0.1"]
    office.provider.person("ann", "analysts")
    client = browser("127.0.0.1:8000", HTTP_X_FORWARDED_PROTO="https")
    back = office.provider.authorize(client.get("/sign-on/").url, "ann")
    assert back.startswith("https://pki.test:8443/sign-on/done/?")
    assert client.get(back.removeprefix("https://pki.test:8443")).url == "/enrol/"


def test_nobody_here_gives_such_an_account_a_password_or_a_role(office):
    client, world = office.sign_on("ann", "analysts"), office.world
    ann, ra, by = user("sso:ann"), world.authority("ra"), ("root", world.now)
    for change in (
        lambda: accounts.change_password(ann, accounts.new_password(), *by),
        lambda: accounts.set_superuser(ann, True, *by),
        lambda: accounts.grant(ann, OperatorRole.RA_APPROVER, ra, *by),
        lambda: accounts.withdraw(ann, OperatorRole.RA_ANALYST, ra, *by),
        lambda: log_in(ra, "sso:ann", pytest.fail, "shell:x"),
    ):
        with pytest.raises(Refusal, match="uses single sign-on"):
            change()
    assert "set at the provider" in text_of(client.get("/password/"))
    assert "Their subject there is ann" in text_of(office.admin.get(f"/operators/{ann.pk}/"))
    accounts.set_active(ann, False, *by)
    assert not is_inside(client)
    assert "disabled here" in text_of(office.return_from_provider("ann")[1])


def test_a_group_whose_name_is_no_text_gets_a_refusal(office, monkeypatch):
    """JSON can spell half of a surrogate pair, which no page can hold."""
    office.provider.person("ann")
    monkeypatch.setattr("authority.sign_on.client._groups", lambda *_: frozenset(["a\ud800b"]))
    assert "has a b" in text_of(office.return_from_provider("ann")[1])
