import uuid

import pytest

from authority.federation.ra_commands import REFUSED_COMMANDS, VOID_COMMANDS
from authority.models import AuditEntry
from tests.revocation.probes import ltc_state, refused, retry, revoke_at_root, secmace, states
from vpki.keys import SoftwareKey, jws
from vpki.protocol.calls import post
from vpki.protocol.messages import Wrapped
from vpki.protocol.resolution import Evict, ResolvePseudonym, ResolveTicket, RevokePseudonyms, Sync


def send(world, to, kind, sender="ra", key=None, **fields):
    host, entry = world.authority(sender), world.authority(to).entry
    own = {"iss": host.id, "aud": entry.id, "case": str(uuid.uuid4()), "time": world.now}
    order = kind(nonce=1, **{**own, **fields})
    token = jws.sign(order, key or next(iter(host.keys.values())).signer)
    return post(world.transport, entry, f"/v1/ra/{kind.KIND}", Wrapped(token), Wrapped, world.now)


def recorded(authority):
    entries = AuditEntry.objects.filter(authority=authority, actor="ra", subject__startswith="case")
    return list(entries.order_by("pk").values_list("action", "detail"))


def test_an_untrusted_ra_is_refused_every_order_and_each_is_recorded(world):
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north")
    pseudonyms = vehicle.spend(ticket)
    of_pseudonym, of_ticket = {"pseudonym": pseudonyms[0].encoded}, {"ticket": ticket.jws}
    for to, orders in {
        "pca-north": {ResolvePseudonym: of_pseudonym, RevokePseudonyms: of_pseudonym, Sync: {}},
        "ltca-north": {ResolveTicket: of_ticket, Evict: of_ticket, Sync: {}},
    }.items():
        secmace("trust", to, "ra", "--withdraw")
        for kind, fields in orders.items():
            with refused("untrusted", "does not trust ra"):
                send(world, to, kind, **fields)
        assert recorded(to) == [(kind.KIND, "refused: untrusted") for kind in orders]
    assert (states(world, pseudonyms), ltc_state(world, vehicle)) == ({"good"}, "good")


def test_a_case_goes_on_once_its_ra_is_trusted_and_every_answer_is_recorded(world):
    secmace("trust", "ltca-north", "ra", "--withdraw")
    case = world.run_case(world.vehicle().pseudonyms("pca-north")[0].encoded, "identify")
    assert case.state == "waiting"
    assert "ltca-north does not trust ra" in case.note
    secmace("trust", "ltca-north", "ra")
    assert retry(world, case).state == "done"
    assert recorded("pca-north") == [("resolve-pseudonym", "answered")]
    assert recorded("ltca-north") == [
        ("resolve-ticket", "refused: untrusted"),
        *((f"identity-{step}", f"RA {world.authority('ra').id}") for step in ("asked", "given")),
        ("resolve-ticket", "answered"),
    ]


def test_an_order_must_come_from_an_ra_be_meant_for_this_authority_and_be_fresh(world):
    with refused("untrusted", "not certified as RA"):
        send(world, "pca-north", Sync, sender="ltca-north")
    with refused("untrusted"):
        send(world, "pca-north", Sync, key=SoftwareKey.generate())
    assert recorded("pca-north") == []
    with refused("wrong-target"):
        send(world, "pca-north", Sync, aud=world.authority("pca-south").id)
    with refused("clock-skew"):
        send(world, "pca-north", Sync, time=world.now - 31)
    assert len(recorded("pca-north")) == 2


def test_a_revoked_ra_is_refused_and_recorded(world):
    key = world.authority("ra").key_at(world.now).signer
    revoke_at_root(world, "ra")
    with refused("revoked"):
        send(world, "pca-north", Sync, key=key)
    assert recorded("pca-north") == [("sync", "refused: revoked")]


@pytest.mark.parametrize(("to", "kind"), [("ltca-south", Evict), ("ltca-north", ResolveTicket)])
def test_an_ltca_acts_only_on_what_is_its_own(world, to, kind):
    vehicle = world.vehicle()
    [exchanged] = vehicle.exchange(vehicle.ticket("ltca-south"), "pca-south")
    with refused("wrong-target"):
        send(world, to, kind, ticket=exchanged.jws)


def test_a_revoked_ra_cannot_fill_the_log(world):
    key = world.authority("ra").key_at(world.now).signer
    revoke_at_root(world, "ra")
    for _ in range(VOID_COMMANDS.burst + 2):
        with refused("revoked"):
            send(world, "pca-north", Sync, key=key)
    assert len(recorded("pca-north")) == VOID_COMMANDS.burst


def test_refusals_are_recorded_within_allowances_and_obeyed_orders_always(world):
    secmace("trust", "pca-north", "ra", "--withdraw")
    for code, age, limit in (("clock-skew", 99, VOID_COMMANDS), ("untrusted", 0, REFUSED_COMMANDS)):
        for _ in range(limit.burst + 2):
            with refused(code):
                send(world, "pca-north", Sync, time=world.now - age)
        assert recorded("pca-north").count(("sync", f"refused: {code}")) == limit.burst
    secmace("trust", "pca-north", "ra")
    send(world, "pca-north", Sync)
    assert recorded("pca-north")[-1] == ("sync", "answered")
