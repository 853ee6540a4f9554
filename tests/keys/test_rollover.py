import pytest
from cryptography import x509
from django.conf import settings
from django.core.management import CommandError

from authority import audit
from authority.issuance import domains
from authority.models import AuthorityKey
from authority.node import LocalAuthority
from obu import Obu
from operations.server import housekeeping
from tests.keys.rolling import advance_to, generations, key_ids, roll
from tests.revocation.probes import (
    both_formats,
    crl,
    identifiers,
    listed,
    ltc_state,
    secmace,
    states,
)
from vpki.directory import DIRECTORY_LIFETIME
from vpki.errors import BadAnswer
from vpki.keys import jws
from vpki.period import DAY, Period
from vpki.policy import Policy
from vpki.protocol.evidence import verify_evidence
from vpki.protocol.tickets import Ticket
from vpki.transport.tls import verify_server_certificate
from vpki.x509.identity import Role


def unit(world, domain="north"):
    transport, url = world.transport, world.url(f"ltca-{domain}")
    made = Obu.create(None, world.root_der, url, transport=transport, clock=lambda: world.now)
    made.enrol(world.register(domain)[1])
    return made


@both_formats
def test_every_vehicles_pseudonyms_change_issuer_at_the_same_boundary(world, domain):
    pca, early, late = f"pca-{domain}", world.vehicle(domain), world.vehicle(domain)
    since = roll(world, pca)
    cells = Period(since - 600, since), Period(since, since + 600)
    for vehicle, asks_at in ((early, since - DAY), (late, since)):
        advance_to(world, asks_at - 1)
        before, after = (vehicle.pseudonyms(pca, cell) for cell in cells)
        assert (generations(world, before), generations(world, after)) == ({1}, {2})


@pytest.mark.parametrize("policy", [Policy(), Policy("P1"), Policy(refill_interval=DAY)], ids=str)
def test_nothing_that_races_with_the_install_or_precedes_its_news_reaches_the_new_key(
    empty_world, policy
):
    world = empty_world
    world.add_domain("north", Policy(refill_interval=480, max_advance=60))
    world.add_domain("south", policy)
    world.trust_each_other("pca-north", "ltca-south")
    world.wait(DAY - world.now % DAY - DIRECTORY_LIFETIME)
    vehicle, since = world.vehicle("south"), roll(world, "pca-north")
    assert since % 480 == since % policy.refill_interval == 0

    world.wait(DIRECTORY_LIFETIME)
    start = world.now + policy.max_advance + 30
    furthest = Period(start, start + DAY) if policy.kind == "P1" else policy.cell(start)
    assert vehicle.ticket("pca-north", furthest).claims.end <= since


def test_the_handover_follows_what_was_issued_for_a_domain_no_longer_served(world):
    world.add_domain("east", Policy(max_advance=30 * DAY))
    world.trust_each_other("pca-north", "ltca-east")
    vehicle = world.vehicle("east")
    far = vehicle.pseudonyms("pca-north", vehicle.cell(20 * 144))
    secmace("trust", "pca-north", "ltca-east", "--withdraw")
    assert 0 <= roll(world, "pca-north") - far[-1].period.end < DAY


def test_the_handover_is_a_boundary_of_a_policy_adopted_later(world):
    since, policy = roll(world, "pca-north"), Policy(refill_interval=5400, pseudonym_lifetime=540)
    domains.change_policy(domains.find_domain("north"), policy, "test", world.now)
    assert policy.cell(since).start == since


def test_a_tickets_key_does_not_show_when_it_was_asked_for(world):
    since, signers = roll(world, "ltca-north"), []
    for asks_at in (since - 3600, since + 1):
        advance_to(world, asks_at)
        ticket = world.vehicle().ticket("pca-north", Period(since, since + 600))
        signers.append(jws.read(ticket.jws, Ticket).key_id)
    assert signers == key_ids(world, "ltca-north")[1:] * 2


def test_an_ra_signs_with_its_new_key_only_when_every_directory_has_it(world):
    since, (old, new) = roll(world, "ra"), key_ids(world, "ra")
    assert DIRECTORY_LIFETIME < since - world.now < 2 * DIRECTORY_LIFETIME
    assert [world.authority("ra").key_at(t).certificate.key_id for t in (since - 1, since)] == [
        old,
        new,
    ]


def test_what_the_old_keys_signed_goes_on_working_after_every_authority_has_rolled(world):
    vehicle, spared = world.vehicle(), world.vehicle()
    past = vehicle.pseudonyms("pca-south", via=["ltca-south"])
    old_case = world.run_case(past[0].encoded, "identify")
    world.run_tasks("checkpoint_audit_log")
    pcas = max(roll(world, name) for name in ("pca-north", "pca-south"))
    ltcas = max(roll(world, name) for name in ("ltca-north", "ltca-south", "ra"))
    assert pcas == ltcas
    advance_to(world, pcas - 10)
    last = vehicle.pseudonyms("pca-south", via=["ltca-south"])
    request = spared.pseudonym_request(spared.ticket("pca-north"))
    world.run_case(last[0].encoded, "revoke-pseudonyms")

    advance_to(world, pcas + 1)
    assert generations(world, spared.send("pca-north", request)) == {1}
    assert (states(world, past), states(world, last)) == ({"good"}, {"revoked"})
    assert listed(crl(world, "pca-south")) == identifiers(last)
    assert ltc_state(world, vehicle) == "good"
    new = vehicle.pseudonyms("pca-south", via=["ltca-south"])
    renewed = x509.load_der_x509_certificate(spared.renew().ltc)
    renewed.verify_directly_issued_by(world.authority("ltca-north").entry.certificates[1].x509)

    case = world.run_case(past[0].encoded)
    world.run_tasks()
    assert (ltc_state(world, vehicle), ltc_state(world, spared)) == ("revoked", "good")
    assert listed(crl(world, "pca-south", generation=2)) == identifiers(new)
    assert [len(crl(world, "ltca-north", generation=n).entries) for n in (1, 2)] == [1, 0]
    for each in (old_case, case):
        finding = verify_evidence(each.evidence, world.root.certificate)
        assert finding.identity.vehicle_id == vehicle.record.identifier
    state = audit.verify_log()
    assert state.signed_up_to == state.entries


@both_formats
def test_a_unit_drives_through_a_rollover(world, domain):
    sender, receiver = unit(world, domain), unit(world)
    since = max(roll(world, f"{role}-{domain}") for role in ("ltca", "pca"))
    advance_to(world, since - 30)
    assert generations(world, sender.fetch(Period(world.now, since + 600))) == {1, 2}
    for _ in range(2):
        receiver.update_crls()
        assert not receiver.verify(sender.sign(b"hello")).crl_stale
        world.wait(60)
    assert {status.state for status in receiver.check_status(sender.pseudonyms())} == {"good"}


@pytest.mark.parametrize("name", ["ltca-north", "pca-north"])
def test_a_unit_refuses_to_be_marked_with_the_key_that_is_not_due(world, monkeypatch, name):
    roll(world, name)
    marked, newest = unit(world), key_ids(world, name)[1]
    key_at = LocalAuthority.key_at
    monkeypatch.setattr(
        LocalAuthority, "key_at", lambda host, t: host.keys.get(newest) or key_at(host, t)
    )
    with pytest.raises(BadAnswer, match=name):
        marked.fetch(Period(world.now, world.now + 60))


def served(world, name):
    housekeeping.renew()
    path = settings.SECMACE_HOME / "tls" / f"{name}.pem"
    leaf, issuer = x509.load_pem_x509_certificates(path.read_bytes())
    issuers = world.authority(name).entry.tls_issuers(world.now)
    verify_server_certificate(leaf, f"{name}.test", issuers, world.now)
    return leaf, issuer


def test_tls_follows_the_new_key_and_the_old_certificate_bridges_the_change(world):
    old, _ = served(world, "pca-north")
    since, entry = roll(world, "pca-north"), world.authority("pca-north").entry
    advance_to(world, since - 1)
    assert served(world, "pca-north")[0] == old
    world.wait(60)
    verify_server_certificate(old, "pca-north.test", entry.tls_issuers(world.now), world.now)
    assert served(world, "pca-north")[1] == entry.certificates[1].x509


def test_tls_is_renewed_without_the_root_ten_days_before_it_expires(world):
    world.root.folder.rename(world.folder / "in the safe")
    seen = set()
    for _ in range(15):
        leaf, _ = served(world, "ra")
        assert leaf.not_valid_after_utc.timestamp() - world.now >= 10 * DAY - 1
        seen.add(leaf)
        world.wait(3 * DAY)
    assert len(seen) == 3


def test_a_late_rollover_takes_over_before_the_old_certificate_ends(world):
    world.wait(100)
    world.add_authority("pca-late", Role.PCA, "north", days=1)
    world.trust_each_other("pca-late", "ltca-north")
    vehicle, since = world.vehicle(), roll(world, "pca-late")
    assert 0 < world.authority("pca-late").entry.certificates[0].period.end - since < 600
    advance_to(world, since - 600)
    batches = [vehicle.pseudonyms("pca-late", vehicle.cell(n)) for n in range(3)]
    assert [generations(world, batch) for batch in batches] == [{1}, {2}, {2}]


def test_a_certificate_that_would_expire_before_its_turn_is_refused(world):
    with pytest.raises(CommandError, match="expire before it takes over"):
        roll(world, "pca-north", days=1)
    assert roll(world, "pca-north") > world.now
    assert len(key_ids(world, "pca-north")) == 2


def test_a_lost_request_is_written_again_and_an_abandoned_key_is_never_installed(world):
    path = world.folder / "request.csr"
    first = secmace("roll_key", "ra", "--out", path)
    path.unlink()
    assert secmace("roll_key", "ra", "--out", path) == first
    certified = secmace("certify", path, "--root", world.root.folder)
    assert certified["key_id"] == first["key_id"]
    assert secmace("roll_key", "ra", "--out", path, "--replace")["generation"] == 3
    with pytest.raises(CommandError, match="abandoned"):
        secmace("install", certified["certificate"])
    with pytest.raises(CommandError, match="no authority 'nobody'"):
        secmace("roll_key", "nobody")


def test_the_first_request_of_an_authority_can_be_written_again(world):
    path = world.folder / "new.csr"
    place = "--domain", "north", "--url", world.url("new"), "--out", path
    secmace("create_authority", "new", "--role", "pca", "--format", "ieee1609dot2", *place)
    path.unlink()
    with pytest.raises(CommandError, match="must be certified first"):
        secmace("roll_key", "new", "--replace")
    assert roll(world, "new") == 0
    assert AuthorityKey.objects.filter(authority__name="new").count() == 1


def test_the_next_keys_request_does_not_replace_that_of_a_namesake(world, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = "--role", "ra", "--domain", "north", "--url", "https://127.0.0.1:1"
    first = secmace("create_authority", "ra-2", *options)["request"]
    assert (first, secmace("roll_key", "ra")["request"]) == ("ra-2.csr", "ra+2.csr")
