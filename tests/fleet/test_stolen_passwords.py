"""Whoever had an operator's password may have made a service token with it."""

import pytest
from django.contrib.auth.models import User

from authority.models import AuditEntry, OperatorRole
from authority.operators.service_tokens import create_token, revoke_token
from tests.console.scene import text_of
from tests.fleet.calling import Caller
from tests.revocation.probes import secmace
from tests.support.world import PASSWORD

TOLD = "service tokens that north made are revoked for good: factory."


@pytest.fixture
def tokens(scene):
    world, made = scene.world, {}
    assert scene.north  # which makes that operator
    for name, maker in (("old", "north"), ("factory", "north"), ("other", "shell:bob")):
        token, secret = create_token(
            world.authority("ltca-north"),
            name,
            OperatorRole.LTCA_OPERATOR,
            None,
            None,
            maker,
            world.now,
        )
        made[name] = Caller(secret)
        if name == "old":
            revoke_token(token, maker, world.now)
    return lambda: [name for name in made if made[name]("GET", "vehicles").status_code == 200]


def require_ended(tokens):
    secmace("operator", "enable", "north")
    assert tokens() == ["other"]
    assert AuditEntry.objects.filter(action="service-token-revoked", subject="token:factory")


@pytest.mark.parametrize("verb", ["password", "disable"])
def test_the_console_says_which_tokens_will_end_and_ends_them(scene, tokens, verb):
    page = f"/operators/{User.objects.get(username='north').pk}/{verb}/"
    assert TOLD in text_of(scene.root.get(page))
    assert tokens() == ["factory", "other"]
    scene.root.post(page)
    require_ended(tokens)
    assert "made are revoked" not in text_of(scene.root.get(page))


@pytest.mark.parametrize("verb", ["password", "disable"])
def test_so_does_the_command(tokens, verb, capsys):
    assert secmace("operator", verb, "north")["revoked_service_tokens"] == ["factory"]
    assert TOLD in capsys.readouterr().err
    require_ended(tokens)


def test_so_does_changing_ones_own_password_unless_it_is_refused(scene, tokens):
    assert TOLD in text_of(scene.north.get("/password/"))
    for new, left in (("short", ["factory", "other"]), ("another long phrase", ["other"])):
        form = {"old_password": PASSWORD, "new_password1": new, "new_password2": new}
        scene.north.post("/password/", form)
        assert tokens() == left


def test_a_maker_whom_an_older_release_disabled_brings_no_token_back(tokens):
    secmace("operator", "enable", "north")
    assert tokens() == ["factory", "other"]
    User.objects.filter(username="north").update(is_active=False)
    require_ended(tokens)
