"""Other people's bytes: published vectors, the EU's list, and Vanetza's recorded requests."""

import hashlib
import json

import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from authority.keys import founding
from authority.models import AuthorityKey
from authority.node.configuration import reconfigure
from evaluation.testbed.station import Request
from ltca.ltcs import stations
from tests.etsi.rig import AA, EA, EtsiEndpoint
from tests.support.programs import shared_file
from vehicles import registry
from vehicles.models import Ltc
from vpki.directory import root as root_module
from vpki.encoding.files import write_private
from vpki.etsi.authorization import read_authorization_request
from vpki.etsi.content import Kind
from vpki.etsi.describe import describe
from vpki.etsi.encryption import Encrypted, WrappedKey, encrypt_answer
from vpki.etsi.enrolment import read_enrolment_request
from vpki.etsi.lists import AuthorityCrl, TrustList
from vpki.its.certificates import decode_certificate
from vpki.its.curves import BRAINPOOL_P256, P256, Key
from vpki.its.messages import decode_signed_data
from vpki.keys import SoftwareKey, custody
from vpki.keys.encryption import SoftwareEncryptionKey


def vector(name):
    return shared_file(f"etsi-vectors/{name}").read_bytes()


def recorded(name):
    return vector(f"vanetza-exchange/{name}")


def private(scalar, curve=P256):
    return SoftwareKey(ec.derive_private_key(int.from_bytes(scalar), curve.group))


def test_the_ecies_vectors_of_ieee_1609_2():
    for case in json.loads(vector("ieee1609dot2-annex-d.json"))["ecies"]:
        value = {name: bytes.fromhex(text) for name, text in case.items()}
        ephemeral = Key(P256, bytes([2 | value["v_y"][-1] & 1]) + value["v_x"])
        own = SoftwareEncryptionKey(private(value["recipient_private"]))
        wrapped = WrappedKey(ephemeral, value["c"], value["t"])
        assert wrapped.unwrap(own, value["p1"]) == value["aes_key"]


def test_an_enrolment_request_from_bouncy_castles_tests():
    known = json.loads(vector("enrolment-known-key/expected.json"))
    its_id = known.pop("its_id")
    known = {name: bytes.fromhex(text) for name, text in known.items()}
    encrypted = Encrypted.decode(vector("enrolment-known-key/request.oer"))
    [wrapped] = encrypted.recipients.values()
    own = SoftwareEncryptionKey(private(known["ea_encryption_private_key"]))
    key = wrapped.unwrap(own, known["p1"])
    assert (key, encrypted.decrypt(key)) == (known["aes_key"], known["plaintext"])
    assert read_enrolment_request(known["plaintext"]).its_id == its_id.encode()
    assert [*Encrypted.decode(encrypt_answer(b"", key)).recipients] == [known["psk_recipient_id"]]


def test_the_eus_trust_list_is_described():
    summary = describe(vector("eu-trust-list.oer"))
    assert (summary["kind"], summary["issued_by"]) == ("trust-list", "trust list manager")
    assert (summary["signer"], summary["delta"]) == ("e7a4b2b045e7acf9", False)
    assert {entry["role"] for entry in summary["entries"]} == {"tlm", "root", "dc"}
    assert summary["generated"].startswith("2025-03-18")


@pytest.mark.parametrize(("name", "kind"), [("ctl.oer", TrustList), ("crl.oer", AuthorityCrl)])
def test_we_write_the_very_lists_that_vanetza_accepted(name, kind):
    theirs = decode_signed_data(recorded(name)).payload
    time = (1_800_000_000,) * (kind is TrustList)
    ours = kind.decode(theirs).sign(recorded("root.oer"), private(recorded("root.vkey")), *time)
    assert decode_signed_data(ours).payload == theirs


def opened(name, authority):
    """A recorded request's AES key and plaintext."""
    encrypted = Encrypted.decode(recorded(f"{name}-request.oer"))
    certificate, own = recorded(f"{authority}.oer"), private(recorded(f"{authority}.ekey"))
    [wrapped] = encrypted.recipients.values()
    key = wrapped.unwrap(SoftwareEncryptionKey(own), hashlib.sha256(certificate).digest())
    return key, encrypted.decrypt(key)


@pytest.fixture
def stage(empty_world, monkeypatch):
    """Our EA under the recorded keys and certificate, at the time of the recording."""
    world = empty_world
    asked = read_enrolment_request(opened("2-enrol", "ea")[1])
    world._time.move_to(int(asked.signed.generated), tick=False)
    create_key = custody.create_key

    def with_recorded_keys(folder, name, *rest):
        file = {"root": "root.vkey", EA: "ea.vkey", f"{EA}-encryption": "ea.ekey"}.get(name)
        if file is None:
            return create_key(folder, name, *rest)
        write_private(folder / f"keys/{name}.pem", (key := private(recorded(file))).to_pem())
        return f"keys/{name}.pem", key

    for module in (custody, founding, root_module):
        monkeypatch.setattr(module, "create_key", with_recorded_keys)
    world.root = root_module.Root.create(world.folder / "recorded", "root", world.now)
    endpoint = EtsiEndpoint(world).build()
    with reconfigure(world.now):
        AuthorityKey.objects.filter(authority__name=EA).update(
            its_certificate=recorded("ea.oer"), its_root=recorded("root.oer")
        )
    return endpoint


def test_vanetzas_recorded_requests_are_served(stage):
    world, host, ea = stage.world, stage.world.authority(EA), decode_certificate(recorded("ea.oer"))

    def as_recorded(name):
        body, key = recorded(f"{name}-request.oer"), opened(name, "ea")[0]
        return Request(body, None, ea, key, Kind.ENROLMENT_RESPONSE)

    def ticket(name):
        """Encrypted anew, since the recorded AA's certificate does not grant our IK's PSID."""
        plain, aa = opened(name, "aa")[1], stage.certificate(AA)
        asked = read_authorization_request(plain)
        code, issued = stage.send(AA, Request.sealed(plain, None, aa, Kind.AUTHORIZATION_RESPONSE))
        assert (code, issued.key) == (0, asked.key)
        return issued.key.curve, issued.validity.period, asked.shared.attributes.start

    canonical = Key.on_any_curve(private(recorded("canonical.vkey"), BRAINPOOL_P256).public_key)
    vehicle = registry.register(host, "car1", "", "test", world.now)
    stations.allow_enrolment(host, vehicle, canonical.point, "test", world.now)
    assert stage.send(EA, as_recorded("1-enrol-unknown")).code == 6
    ours = stage.send(EA, as_recorded("2-enrol")).certificate
    # The later requests name the credential that the recorded server gave for the same key.
    theirs = as_recorded("2-enrol").read(recorded("2-enrol-response.oer")).certificate
    assert ours.key == theirs.key
    Ltc.objects.update(serial=b"E" + theirs.id, certificate=theirs.encoded)

    (curve, first, _), (other_curve, second, _), (_, third, start) = map(
        ticket, ("3-ticket-default", "4-ticket-p256-zero-hours", "5-ticket-future-week")
    )
    assert (curve, other_curve) == (BRAINPOOL_P256, P256)
    assert world.now in first and second.start == first.end and start in third
    assert {period.length for period in (first, second, third)} == {60}
    assert stage.send(EA, as_recorded("7-renew")).certificate.name == "CAR1"
