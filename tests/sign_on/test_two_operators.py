"""One person with a local account and one at the provider."""

import pytest

from authority.operators import accounts, logins
from authority.operators.second_operator import require_another_person
from ra import cases
from ra.models import Case
from tests.fleet.calling import Caller
from tests.sign_on.office import user
from vpki.errors import Refusal


@pytest.fixture(autouse=True)
def people(office):
    for subject in ("ann", "bob"):
        office.sign_on(subject, "analysts", "approvers", "registry")


def approve(office, filer, approver):
    ra, now, pseudonym = office.world.authority("ra"), office.world.now, office.scene.pseudonyms[0]
    case = cases.file_case(ra, user(filer), pseudonym.encoded, Case.Action.EVICT, "why", now)
    cases.approve(ra, user(approver), case, now)
    return Case.objects.get(pk=case.pk).decided_by.username


@pytest.mark.parametrize(
    ("stated", "cause"),
    [
        ("", "lacks root"),
        ('local_accounts.root = "ann"', "belong to one person"),
        ('local_accounts.root = "anm"', "never signed on"),
    ],
)
def test_a_local_account_and_its_possible_owner_are_one(office, stated, cause):
    office.apply(stated)
    robot = Caller.make(office.world, by="sso:ann").name
    for first, second in (("root", "sso:ann"), ("sso:ann", "root"), (f"token:{robot}", "root")):
        with pytest.raises(Refusal, match=cause):
            require_another_person(first, user(second))
    for pair in (("root", "sso:ann"), ("sso:ann", "root")):
        with pytest.raises(Refusal, match="ask another operator"):
            approve(office, *pair)
    assert approve(office, "sso:bob", "sso:ann") == "sso:ann"


@pytest.mark.parametrize("owner", ["ann", ""])
def test_a_local_account_that_is_somebody_elses_counts(office, owner):
    office.apply(f'local_accounts.root = "{owner}"')
    require_another_person("root", user("sso:bob"))
    assert approve(office, "sso:bob", "root") == "root"


def test_a_superuser_gains_no_second_word_by_signing_on(office):
    now = office.world.now
    accounts.create_operator("made", accounts.new_password(), "root", now, superuser=True)
    office.apply('local_accounts = { root = "ann", made = "" }')
    logins.reset_device(user("sso:bob"), "root", now)
    for puppet in ("made", "sso:bob"):
        with pytest.raises(Refusal, match=f"root had a hand in the login of {puppet}"):
            require_another_person(puppet, user("sso:ann"))
        with pytest.raises(Refusal, match="ask another operator"):
            approve(office, "sso:ann", puppet)


def test_the_same_subject_at_a_new_provider_is_a_new_account_and_no_second_person(office, provider):
    with provider.serving() as issuer:
        office.apply(issuer=issuer)
        office.sign_on("ann", "approvers")
    with pytest.raises(Refusal, match="at two providers"):
        require_another_person("sso:ann", user("sso:ann-2"))
