"""Rules 5 to 7: what the LTCA, the PCA and a pseudonym do not know or say."""

import json
import re
from base64 import b64encode

from cryptography import x509
from jwt.utils import base64url_decode

from tests.support.tables import tables
from vpki.keys import encode_key
from vpki.x509.certificates import fingerprint


def unfold(value):
    """`value` and whatever is written inside it, in JSON, base64 or a JWS, as one string."""
    if isinstance(value, dict):
        return unfold(list(value.values()))
    if isinstance(value, list | tuple):
        return b"\0".join(map(unfold, value))
    if not isinstance(value, bytes):
        value = str(value).encode()
    found = [value]
    for text in re.findall(rb"[\w+/-]{20,}", value):
        if len(text) % 4 != 1:
            found.append(unfold(base64url_decode(text)))
    return b"\0".join(found)


def known_to(world, authority, *apps):
    return unfold([tables(*apps), [r for r in world.transport.requests if r[0] == authority]])


def mentions(knowledge, secret):
    return secret in knowledge or secret.hex().encode() in knowledge


def shape(token):
    """A JWS without the fields that are random."""
    header, claims = (json.loads(base64url_decode(part)) for part in token.split(".")[:2])
    random = {
        name: len(claims[name]) for name in ("target", "ik", "hops", "nonce") if name in claims
    }
    return len(token), header, claims | random


def test_the_search_finds_a_secret_however_it_is_wrapped(world):
    ticket = world.vehicle().ticket("pca-north")
    assert mentions(unfold([b64encode(json.dumps([ticket.jws]).encode())]), ticket.claims.ik)


def test_the_ltca_learns_neither_the_target_nor_a_pseudonym(world):
    vehicle = world.vehicle()
    tickets = [vehicle.ticket("pca-north"), vehicle.ticket("ltca-south", vehicle.cell(1))]
    pseudonyms = vehicle.spend(tickets[0])
    knowledge = known_to(world, "ltca-north", "ltca_", "vehicles_")
    secrets = [s for p in pseudonyms for s in (p.key, p.ik, p.serial)]
    for ticket in tickets:
        secrets += [
            ticket.rnd,
            ticket.target.encode(),
            bytes.fromhex(world.authority(ticket.target).id),
        ]
    assert mentions(knowledge, tickets[0].claims.ik)
    assert not [secret for secret in secrets if mentions(knowledge, secret)]


def test_the_ltca_cannot_guess_the_target_or_see_who_roams(world):
    tickets = [world.vehicle().ticket(name) for name in ("pca-north", "pca-north", "ltca-south")]
    assert len({ticket.claims.target for ticket in tickets}) == 3
    assert shape(tickets[0].jws) == shape(tickets[2].jws)


def test_the_pca_learns_neither_the_vehicle_nor_its_home(world):
    vehicle = world.vehicle()
    home_ticket = vehicle.ticket("ltca-south")
    [ticket] = vehicle.exchange(home_ticket, "pca-south")
    vehicle.spend(ticket)
    knowledge = known_to(world, "pca-south", "pca_")
    secrets = [vehicle.record.identifier.encode(), vehicle.ltc, fingerprint(vehicle.ltc)]
    secrets += [encode_key(vehicle.key.public_key), home_ticket.claims.ik, b"127.0.0.1"]
    secrets += [b"ltca-north", bytes.fromhex(world.authority("ltca-north").id)]
    assert mentions(knowledge, ticket.claims.ik)
    assert not [secret for secret in secrets if mentions(knowledge, secret)]


def test_a_visitors_ticket_looks_like_a_natives(world):
    visitor, native = world.vehicle("north"), world.vehicle("south")
    [exchanged] = visitor.exchange(visitor.ticket("ltca-south"), "pca-south")
    world.wait(7)
    assert shape(exchanged.jws) == shape(native.ticket("pca-south").jws)


def test_two_tickets_of_one_vehicle_share_no_more_than_those_of_strangers(world):
    def fields(vehicle, ahead):
        header, claims, _ = vehicle.ticket("pca-north", vehicle.cell(ahead)).jws.split(".")
        return {header, *map(str, json.loads(base64url_decode(claims)).items())}

    vehicle = world.vehicle()
    first = fields(vehicle, 0)
    assert first & fields(vehicle, 1) == first & fields(world.vehicle(), 1)


def test_the_pca_sets_no_cookie_and_no_table_keeps_an_address(world, monkeypatch):
    answers, send = [], world.transport.request

    def record(*arguments, **options):
        answers.append(send(*arguments, **options))
        return answers[-1]

    monkeypatch.setattr(world.transport, "request", record)
    world.vehicle().pseudonyms("pca-south", via=["ltca-south"])
    assert len(answers) == 4
    assert not any({"set-cookie", "etag"} & set(answer.headers) for answer in answers)
    assert b"127.0.0.1" not in unfold(tables())


def test_pseudonyms_of_one_slot_differ_only_in_what_is_random(world):
    def blanked(pseudonym):
        signed = x509.load_der_x509_certificate(pseudonym.encoded).tbs_certificate_bytes
        for random in (pseudonym.key, pseudonym.ik.hex().encode(), pseudonym.serial):
            assert signed.count(random) == 1
            signed = signed.replace(random, b"")
        return signed

    early = world.vehicle().pseudonyms("pca-north")
    world.wait(437)
    late = world.vehicle("south").pseudonyms("pca-north", via=["ltca-north"])
    assert (len(early), len(late)) == (10, 3)
    assert [blanked(p) for p in early[-3:]] == [blanked(p) for p in late]


def test_the_serials_and_iks_of_a_batch_have_nothing_in_common(world):
    issued = world.vehicle().pseudonyms("pca-north")
    for values in ([p.serial for p in issued], [p.ik for p in issued]):
        assert all(len(set(column)) > 3 for column in zip(*values, strict=True))
