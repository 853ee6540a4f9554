"""Each lie is one that the authority's own key signs, so that only the check named can catch it."""

from base64 import b64decode, b64encode
from itertools import product

import pytest
from msgspec.structs import replace

from obu import BadAnswer, Period
from vpki.formats.registry import FORMATS, read_pseudonym
from vpki.keys import SoftwareKey, encode_key, jws
from vpki.policy import Policy
from vpki.protocol.tickets import Ticket
from vpki.x509.certificates import issue_ltc, key_of, load_certificate, period_of, to_der

OTHER = bytes(32)
STRANGER = SoftwareKey.generate()


def for_each(*choices):
    """Every combination on one deployment, which takes longer to set up than a case to run."""

    def decorate(case):
        def test(fleet):
            for arguments in product(*choices):
                print(arguments)  # a failure shows the last
                case(fleet, *arguments)

        return test

    return decorate


def key_of_authority(fleet, name):
    return fleet.world.authority(name).key_at(fleet.world.now)


def refuses_then_recovers(fleet, fault, **route):
    obu = fleet.enrolled()
    with pytest.raises(BadAnswer, match=fault):
        obu.fetch(fleet.next(600), **route)
    assert obu.pseudonyms() == []
    fleet.network.meddle.clear()
    assert len(obu.fetch(fleet.next(600), **route)) == 10


@for_each(
    ["/v1/tickets", "/v1/exchanges", "/v1/pseudonyms"], [("nonce", -1), ("time", 31), ("time", -31)]
)
def test_an_answer_to_another_request_or_from_another_time_is_refused(fleet, path, change):
    field, shift = change
    fleet.network.alter(path, lambda answer: answer.update({field: answer[field] + shift}))
    refuses_then_recovers(fleet, f"its {field}", domain="south")


@for_each(
    ["ltca-north", "ltca-south"],
    [
        ({"target": OTHER}, "another authority"),
        ({"ik": OTHER}, "the IK"),
        ({"hops": OTHER}, "exchanges behind it"),
        ({"start": 1}, "the ticket is for"),
        ({"policy": Policy(max_advance=86_399)}, "the policy"),
        ({}, "signing key"),
    ],
)
def test_a_ticket_that_is_not_the_one_asked_for_is_refused(fleet, issuer, case):
    change, fault = case
    signer = key_of_authority(fleet, issuer).signer if change else STRANGER

    def lie(holder):
        claims = jws.read(holder["ticket"], Ticket).unverified
        holder["ticket"] = jws.sign(replace(claims, **change), signer)

    if issuer == "ltca-north":
        fleet.network.alter("/v1/tickets", lie)
    else:
        fleet.network.alter("/v1/exchanges", lambda answer: lie(answer["tickets"][0]))
    refuses_then_recovers(fleet, f"{issuer} is wrong: .*{fault}", domain="south")


def test_a_ticket_from_another_ltca_is_refused(fleet):
    south = fleet.world.authority("ltca-south")

    def lie(answer):
        claims = replace(jws.read(answer["ticket"], Ticket).unverified, iss=south.id)
        answer["ticket"] = south.sign(claims, fleet.world.now)

    fleet.network.alter("/v1/tickets", lie)
    refuses_then_recovers(fleet, "another issuer")


@pytest.mark.parametrize(
    ("path", "field"), [("/v1/exchanges", "tickets"), ("/v1/pseudonyms", "pseudonyms")]
)
def test_a_short_answer_is_refused(fleet, path, field):
    fleet.network.alter(path, lambda answer: answer[field].pop())
    refuses_then_recovers(fleet, f"{field}, not", domain="south")


@for_each(["pca-north", "pca-south"], ["another key", "another period", "the IK", "signature"])
def test_a_pseudonym_that_is_not_the_one_asked_for_is_refused(fleet, pca, fault):
    own = key_of_authority(fleet, pca)

    def lie(answer):
        issued = answer["pseudonyms"][7]
        true = read_pseudonym(b64decode(issued["certificate"]))
        mint = FORMATS[true.format].minter(
            own.issuer, STRANGER if fault == "signature" else own.signer
        )
        issued["certificate"] = b64encode(
            mint(
                encode_key(STRANGER.public_key) if fault == "another key" else true.key,
                Period(true.period.start, true.period.end + (fault == "another period")),
                OTHER if fault == "the IK" else true.ik,
            )
        ).decode()

    fleet.network.alter("/v1/pseudonyms", lie)
    refuses_then_recovers(fleet, fault, pca=pca)


@for_each(["another key", "another vehicle", "another issuer", "valid in"])
def test_a_wrong_ltc_is_refused_and_the_old_one_kept(fleet, fault):
    obu = fleet.enrolled()
    old, own = (
        obu.ltc,
        key_of_authority(fleet, "ltca-south" if fault == "another issuer" else "ltca-north"),
    )

    def lie(answer):
        true = load_certificate(b64decode(answer["ltc"]), "the LTC")
        false = issue_ltc(
            "someone-else" if fault == "another vehicle" else obu.vehicle_id,
            STRANGER.public_key if fault == "another key" else key_of(true),
            fleet.next(600, after=600) if fault == "valid in" else period_of(true),
            own.certificate.x509,
            own.signer,
        )
        answer["ltc"] = b64encode(to_der(false)).decode()

    fleet.network.alter("/v1/renewals", lie)
    with pytest.raises(BadAnswer, match=fault):
        obu.renew()
    assert obu.ltc == old
    fleet.network.meddle.clear()
    obu.renew()
    assert obu.ltc != old
