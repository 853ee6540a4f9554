import pytest

from authority.federation.peer_trust import require_pseudonym_for_status
from obu import BadAnswer, Code, Unreachable
from obu.reception import verifying
from obu.revocation import status
from obu.store.records import Held
from ra.models import Report
from tests.its.foreign import Schema
from tests.obu.rig import refusal
from vpki.formats.registry import FORMATS
from vpki.its.curves import P256, sign
from vpki.its.times import to_time64

both_formats = pytest.mark.parametrize("domain", ["north", "south"])


def crl_path(fleet, domain):
    return f"/v1/crl/{fleet.world.authority(f'pca-{domain}').entry.certificates[0].key_id}"


def evict(fleet, obu):
    fleet.world.run_case(obu.current().encoded)
    fleet.world.run_tasks("publish_crls")


@both_formats
def test_verifying_says_which_check_failed(fleet, domain):
    sender, receiver = fleet.supplied(domain), fleet.create()
    message = sender.sign(b"braking")
    verified = receiver.verify(message.hex().encode())
    assert (verified.payload, verified.pca) == (b"braking", f"pca-{domain}")
    assert (verified.time, verified.pseudonym) == (fleet.world.now, sender.current())

    held = sender._store.get(Held, str(fleet.world.now + 60))
    format, key = FORMATS[held.pseudonym.format], sender._keyring.signer(held.key)
    early = format.sign_message(held.pseudonym, key, b"x", fleet.world.now)
    assert refusal(receiver.verify, early).code == Code.EXPIRED
    forged = format.sign_message(sender.current(), key, b"x", fleet.world.now)
    assert refusal(receiver.verify, forged).code == Code.BAD_SIGNATURE
    assert refusal(receiver.verify, b"").code == Code.MALFORMED
    future = format.sign_message(held.pseudonym, key, b"x", fleet.world.now + 60)
    assert "in the future" in str(refusal(receiver.verify, future))
    fleet.world.wait(31)
    assert refusal(receiver.verify, message).code == Code.STALE


def test_a_message_is_refused_after_its_own_expiry_time(fleet):
    obu, now = fleet.supplied("south"), fleet.world.now
    held = obu._store.get(Held, str(now))

    def expiring(at):
        plain = {"data": {"protocolVersion": 3, "content": ("unsecuredData", b"x")}}
        header = {"psid": 36, "generationTime": to_time64(now), "expiryTime": to_time64(at)}
        signed = Schema.ToBeSignedData.to_coer({"payload": plain, "headerInfo": header})
        digest = P256.hash(held.pseudonym.encoded)
        signature = sign(obu._keyring.signer(held.key), signed, digest)
        return b"\x03\x81\x00" + signed + b"\x81\x01\x01" + held.pseudonym.encoded + signature

    assert refusal(obu.verify, expiring(now - 1)).code == Code.STALE
    message = expiring(now + 5)
    fleet.world.wait(5)
    assert obu.verify(message).payload == b"x"
    fleet.world.wait(1)
    assert "expired at" in str(refusal(obu.verify, message))


def test_a_psid_is_carried_and_must_be_permitted(fleet):
    obu = fleet.supplied("south")
    assert obu.verify(obu.sign(b"x", psid=37, location=(59, 18))).psid == 37
    assert refusal(obu.sign, b"x", psid=999).code == Code.NOT_PERMITTED


def test_signing_changes_pseudonym_on_the_second_and_stops_when_none_is_left(fleet):
    obu = fleet.supplied()
    fleet.world.wait(59)
    assert obu.verify(obu.sign(b"")).pseudonym == obu.pseudonyms()[0]
    fleet.world.wait(1)
    assert obu.verify(obu.sign(b"")).pseudonym == obu.pseudonyms()[1]
    fleet.world.wait(540)
    assert "no pseudonym is held" in str(refusal(obu.sign, b""))


@both_formats
def test_a_digest_names_one_of_the_last_pseudonyms_seen(fleet, domain, monkeypatch):
    monkeypatch.setattr(verifying, "REMEMBERED_SIGNERS", 1)
    sender, other, receiver = fleet.supplied(domain), fleet.supplied(), fleet.create()
    short = sender.sign(b"x", attach=False)
    assert refusal(receiver.verify, short).code == Code.UNTRUSTED
    receiver.verify(sender.sign(b"x"))
    assert receiver.verify(short).pseudonym == sender.current()
    receiver.verify(other.sign(b"x"))
    assert refusal(receiver.verify, short).code == Code.UNTRUSTED
    assert receiver.verify(short, signer=sender.current().encoded).payload == b"x"


@both_formats
def test_a_delta_brings_a_revocation_and_it_survives_a_restart(fleet, domain):
    sender, honest = fleet.supplied(domain), fleet.supplied(domain)
    receiver, path = fleet.create(on_disk=True), crl_path(fleet, domain)
    assert receiver.verify(sender.sign(b"x")).crl_stale
    receiver.update_crls()
    assert not receiver.verify(sender.sign(b"x")).crl_stale
    evict(fleet, sender)
    assert receiver.update_crls() == receiver.update_crls()
    assert fleet.network.count(path) == 1
    assert fleet.network.count(f"{path}/delta") == 2
    for unit in (receiver, fleet.reopen()):
        assert refusal(unit.verify, sender.sign(b"x")).code == Code.REVOKED
        assert not unit.verify(honest.sign(b"x")).crl_stale


@both_formats
def test_after_a_long_absence_the_crl_is_stale_and_a_delta_is_not_enough(fleet, domain):
    world, sender, receiver = fleet.world, fleet.supplied(domain), fleet.create()
    sender.fetch(fleet.next(60, after=9000))
    receiver.update_crls()
    world.wait(1)
    evict(fleet, sender)
    for _ in range(3):
        world.wait(3000)
        world.run_tasks("publish_crls")
    assert receiver.verify(sender.sign(b"x")).crl_stale
    assert not any(state.stale for state in receiver.update_crls())
    assert fleet.network.count(crl_path(fleet, domain)) == 2
    assert refusal(receiver.verify, sender.sign(b"x")).code == Code.REVOKED


@both_formats
def test_an_earlier_crl_or_one_of_the_wrong_kind_undoes_nothing(fleet, domain):
    sender, receiver, path = fleet.supplied(domain), fleet.create(), crl_path(fleet, domain)

    def served(path):
        url = fleet.world.url(f"pca-{domain}") + path
        return fleet.world.transport.request("GET", url, issuers=None)

    earlier = served(f"{path}/delta")
    evict(fleet, sender)
    receiver.update_crls()
    for response, fault in ((earlier, "went back"), (served(path), "or the reverse")):
        fleet.network.meddle[f"{path}/delta"] = lambda _, response=response: response
        with pytest.raises(BadAnswer, match=fault):
            receiver.update_crls()
        assert refusal(receiver.verify, sender.sign(b"x")).code == Code.REVOKED


def test_one_pca_that_is_down_hides_no_revocation_of_another(fleet):
    sender, receiver = fleet.supplied("south"), fleet.create()
    evict(fleet, sender)
    fleet.world.transport.down.add("pca-north")
    with pytest.raises(Unreachable):
        receiver.update_crls()
    assert refusal(receiver.verify, sender.sign(b"x")).code == Code.REVOKED


def test_ocsp_asks_each_issuer_in_batches_and_keeps_the_order(fleet, monkeypatch):
    monkeypatch.setattr(status, "OCSP_BATCH", 4)
    good, bad = fleet.supplied(), fleet.supplied("south")
    evict(fleet, bad)
    mixed = [p for pair in zip(good.pseudonyms(), bad.pseudonyms(), strict=True) for p in pair]
    assert [one.state for one in good.check_status(mixed)] == ["good", "revoked"] * 10
    assert fleet.network.count("/v1/ocsp") == 6


def test_a_replayed_ocsp_answer_is_refused(fleet):
    obu, answers = fleet.supplied(), []
    fleet.network.meddle["/v1/ocsp"] = lambda send: answers.append(send()) or answers[0]
    obu.check_status([obu.current()])
    with pytest.raises(BadAnswer, match="nonce"):
        obu.check_status([obu.current()])


def test_a_pseudonym_is_shown_only_to_a_pca_that_asks_for_one(fleet):
    require_pseudonym_for_status(fleet.world.authority("pca-north"), True, "test", fleet.world.now)
    assert refusal(fleet.create().update_crls).code == Code.AUTHENTICATION_REQUIRED
    obu = fleet.supplied("south")
    assert not any(state.stale for state in obu.update_crls())
    assert obu.check_status([fleet.supplied().current()])[0].state == "good"
    shown = {
        name for name, _, k in fleet.network.sent if "Authorization" in (k.get("headers") or {})
    }
    assert shown == {"pca-north"}


@both_formats
def test_a_report_reaches_the_ra_under_the_current_pseudonym(fleet, domain):
    suspect, witness = fleet.supplied(domain), fleet.supplied("south")
    assert witness.report(suspect.sign(b"ghost"), "no such car") == "ra"
    report = Report.objects.get()
    assert (report.suspect, report.reporter) == (suspect.current().serial, witness.current().serial)
    assert report.reason == "no such car"


def test_a_location_is_for_ieee1609dot2_alone(fleet):
    obu = fleet.supplied("south")
    place = obu.verify(obu.sign(b"x", psid=37, location=(59.35, 18.07, 28))).location
    assert place == {"latitude": 59.35, "longitude": 18.07}
    assert refusal(obu.sign, b"x", location=(1,)).code == Code.MALFORMED
    assert refusal(fleet.supplied().sign, b"x", location=(1, 2)).code == Code.UNSUPPORTED


def test_a_known_signer_is_refused_as_soon_as_another_process_has_the_news(fleet):
    sender, receiver = fleet.supplied(), fleet.create(on_disk=True)
    receiver.verify(sender.sign(b"x"))
    evict(fleet, sender)
    fleet.reopen().update_crls(pieces=True)
    assert refusal(receiver.verify, sender.sign(b"x")).code == Code.REVOKED
