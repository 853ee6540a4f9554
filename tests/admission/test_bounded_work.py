import pytest
from cryptography import x509
from msgspec.structs import replace

from authority.admission import rate_limits
from authority.admission.token_buckets import RateLimit
from authority.federation.peer_trust import require_pseudonym_for_status
from obu import Obu
from pca import issuing
from tests.admission.asking import outcome
from tests.support.raw_vehicle import stamp
from vpki import ocsp
from vpki.encoding import der
from vpki.errors import Code, Refusal
from vpki.hashes import new_rnd
from vpki.period import Period
from vpki.policy import Policy


def test_a_ticket_cannot_have_2000_proofs_checked_again_and_again(empty_world, monkeypatch):
    world = empty_world
    world.add_domain("north", Policy("P1", pseudonym_lifetime=10))
    vehicle = world.vehicle()
    ticket = vehicle.ticket("pca-north", Period(world.now, world.now + 20_000))
    good = vehicle.pseudonym_request(ticket)
    bad = replace(good, keys=[*good.keys[:-1], replace(good.keys[-1], proof=good.keys[0].proof)])
    checks, check = [], issuing.check_proofs
    monkeypatch.setattr(issuing, "check_proofs", lambda *given: checks.append(1) or check(*given))

    outcomes = [outcome(vehicle.send, "pca-north", bad) for _ in range(5)]
    assert outcomes == [Code.BAD_PROOF] * 2 + [Code.RATE_LIMITED] * 3
    assert len(checks) == 2
    world.wait(30)
    assert len(vehicle.send("pca-north", replace(good, **stamp()))) == 2000


@pytest.mark.parametrize("target", ["pca-north", "ltca-south"])
def test_a_lost_answer_can_be_asked_for_often_but_not_endlessly(world, target):
    vehicle = world.vehicle()
    ticket, rnds = vehicle.ticket(target), [new_rnd()]
    request = vehicle.pseudonym_request(ticket)

    def ask():
        if target == "pca-north":
            return outcome(vehicle.send, target, request)
        return outcome(vehicle.exchange, ticket, "pca-south", rnds=rnds)

    assert [ask() for _ in range(101)] == ["ok"] * 100 + [Code.RATE_LIMITED]
    assert vehicle.pseudonyms("pca-north", vehicle.cell(1))
    world.wait(10)
    assert ask() == "ok"


def test_the_ltca_cannot_use_up_the_allowance_of_a_ticket_that_it_issued(world):
    vehicle = world.vehicle()
    request = vehicle.pseudonym_request(vehicle.ticket("pca-north"))
    without_rnd = replace(request, rnd=new_rnd())
    assert {outcome(vehicle.send, "pca-north", without_rnd) for _ in range(110)} == {
        Code.WRONG_TARGET
    }
    assert vehicle.send("pca-north", request)


def driving(world):
    obu = Obu.create(None, world.root_der, world.url("ltca-north"), transport=world.transport)
    obu.enrol(world.register()[1])
    obu.fetch(Period(world.now, world.now + 600))
    return obu


def test_one_pseudonym_can_make_only_so_many_reports(world, monkeypatch):
    monkeypatch.setattr(rate_limits, "REPORTS", RateLimit(3, 100))
    reporter, other, message = driving(world), driving(world), driving(world).sign(b"ice")
    assert [outcome(reporter.report, message) for _ in range(4)] == ["ok"] * 3 + [Code.RATE_LIMITED]
    assert outcome(other.report, message) == "ok"


def test_one_pseudonym_can_ask_for_status_only_so_often(world, monkeypatch):
    monkeypatch.setattr(rate_limits, "STATUS_REQUESTS", RateLimit(3, 100))
    require_pseudonym_for_status(world.authority("pca-north"), True, "test", world.now)
    obu = driving(world)
    outcomes = [outcome(obu.check_status, obu.pseudonyms()) for _ in range(4)]
    assert outcomes == ["ok"] * 3 + [Code.RATE_LIMITED]


def ocsp_request(certificates, single, overall):
    """With so many extensions on each certificate, and on the request."""
    extension = der.extension(x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3"), b""))

    def extensions(tag, count):
        return der.explicit(tag, der.sequence(extension * count)) if count else b""

    sha1 = der.sequence(bytes.fromhex("06052b0e03021a"))
    name = der.sequence(sha1, der.octets(bytes(20)) * 2, der.unsigned(b"\1"))
    requests = der.sequence(der.sequence(name, extensions(0, single)) * certificates)
    return der.sequence(der.sequence(requests, extensions(2, overall)))


@pytest.mark.parametrize(
    ("shape", "code"),
    [((1, 0, 100_000), Code.TOO_LARGE), ((1, 100_000, 0), Code.TOO_LARGE),
     ((2000, 50, 0), Code.TOO_MANY)],
)  # fmt: skip
def test_an_ocsp_request_stuffed_with_extensions_is_refused(shape, code):
    with pytest.raises(Refusal) as refused:
        ocsp.read_request(ocsp_request(*shape))
    assert refused.value.code == code


def test_an_ocsp_request_with_a_few_extensions_everywhere_is_read():
    assert len(ocsp.read_request(ocsp_request(2000, 2, 10)).certificates) == 2000
