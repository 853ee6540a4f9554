import subprocess
from base64 import b64encode

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from authority.models import Reason
from ltca.eviction import evict
from tests.issuance.checks import refused
from tests.support.programs import require_program
from tests.support.raw_vehicle import RawVehicle, stamp
from tests.support.tables import tables
from vehicles import registry
from vpki.encoding.pem import read_der, to_pem
from vpki.keys import SoftwareKey
from vpki.period import DAY
from vpki.protocol.messages import EnrolmentRequest, LtcAnswer, TicketAnswer, TicketRequest
from vpki.x509.certificates import common_name, is_ca, make_csr

P256 = ("ec", "-pkeyopt", "ec_paramgen_curve:P-256")


def openssl(*arguments, input=None):
    command = [require_program("openssl"), *map(str, arguments)]
    return subprocess.run(command, input=input, capture_output=True, check=True).stdout


def openssl_csr(folder, *key):
    asks = ("-subj", "/CN=someone else", "-addext", "basicConstraints=CA:TRUE")
    return openssl("req", "-new", "-nodes", "-keyout", folder / "key", *asks, "-newkey", *key)


def enrol(world, token, csr):
    field = csr if isinstance(csr, str) else b64encode(csr).decode()
    vehicle = RawVehicle(world.transport, lambda: world.directory, "ltca-north")
    request = EnrolmentRequest(token, field, **stamp())
    answer = vehicle.post("ltca-north", "/v1/enrolments", request, LtcAnswer)
    return x509.load_der_x509_certificate(answer.ltc)


def test_a_csr_is_read_in_every_form_that_tools_save(world, tmp_path):
    pem = openssl_csr(tmp_path, *P256)
    key_file = (tmp_path / "key").read_bytes()
    text = pem.decode()
    windows = text.replace("\n", "\r\n")
    forms = {
        "PEM": text,
        "PEM file": pem,
        "DER": openssl("req", "-outform", "DER", input=pem),
        "NEW CERTIFICATE REQUEST": openssl("req", "-newhdr", input=pem).decode(),
        "text before": openssl("req", "-text", input=pem).decode(),
        "key before": key_file + pem,
        "CRLF": windows,
        "BOM as text": "\ufeff" + text,
        "no labels": "".join(text.splitlines(keepends=True)[1:-1]),
        "one line": text.replace("\n", " "),
        **{e: windows.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    }
    for form, csr in forms.items():
        record, token = world.register()
        ltc = enrol(world, token, csr)
        assert ltc.public_key() == load_pem_private_key(key_file, None).public_key(), form
        assert common_name(ltc) == record.identifier and not is_ca(ltc)


@pytest.mark.parametrize(
    ("key", "named"),
    [
        (("ec", "-pkeyopt", "ec_paramgen_curve:P-384"), "secp384r1"),
        (("ec", "-pkeyopt", "ec_paramgen_curve:secp256k1"), "secp256k1"),
        (("ec", "-pkeyopt", "ec_paramgen_curve:brainpoolP256r1"), "brainpoolP256r1"),
        (("ec", "-pkeyopt", "ec_paramgen_curve:prime239v1"), "P-256"),
        (("rsa:1024",), "RSA"),
        (("ed25519",), "Ed25519"),
    ],
)
def test_a_wrong_key_is_refused_by_name(world, tmp_path, key, named):
    token = world.register()[1]
    with refused("wrong-curve", named):
        enrol(world, token, openssl_csr(tmp_path, *key))


def test_a_csr_under_another_hash_is_accepted_unless_the_hash_is_broken(world, tmp_path):
    token = world.register()[1]
    with refused("unsupported", "SHA-?1"):
        enrol(world, token, openssl_csr(tmp_path, *P256, "-sha1"))
    enrol(world, token, openssl_csr(tmp_path, *P256, "-sha384"))


def test_a_damaged_csr_is_refused_by_name_and_the_token_survives(world, tmp_path):
    token, pem = world.register()[1], openssl_csr(tmp_path, *P256)
    der = read_der(pem, "the CSR", "CERTIFICATE REQUEST")
    for code, cause, csr in (
        ("bad-signature", "signature of the CSR", der.replace(b"someone", b"anyone!")),
        ("malformed", "cut short", der[:-5]),
        ("malformed", "cut short", pem[:-40]),
        ("malformed", "holds a PEM PRIVATE KEY", (tmp_path / "key").read_bytes()),
        ("malformed", "not a valid PKCS#10", world.root_der),
        ("malformed", "empty", ""),
    ):
        with refused(code, cause):
            enrol(world, token, csr)
    enrol(world, token, pem)


def test_a_token_serves_one_key_and_repeats_its_answer(world):
    token, key = world.register()[1], SoftwareKey.generate()
    ltc = enrol(world, token, make_csr(key))
    assert enrol(world, f" {token}\r\n", make_csr(key)) == ltc
    with refused("bad-token", "already been used"):
        enrol(world, token, make_csr(SoftwareKey.generate()))
    assert token not in str(tables())


def test_a_token_expires_is_replaced_and_holds_at_one_ltca(world):
    (record, first), csr = world.register(), make_csr(SoftwareKey.generate())
    second = registry.issue_token(world.authority("ltca-north"), record, "test", world.now, DAY)
    foreign = world.register("south")[1]
    world.wait(DAY)
    for token, cause in ((first, "replaced"), (second, "expired"), (foreign, "unknown")):
        with refused("bad-token", cause):
            enrol(world, token, csr)


def test_enrolling_again_revokes_the_old_ltc(world):
    vehicle = world.vehicle()
    token = registry.issue_token(world.authority("ltca-north"), vehicle.record, "test", world.now)
    enrol(world, token, make_csr(SoftwareKey.generate()))
    with refused("revoked", "LTC"):
        vehicle.ticket("pca-north")


def test_a_repeated_renewal_gets_the_same_ltc(world):
    vehicle, key = world.vehicle(), SoftwareKey.generate()
    old = vehicle.ltc, vehicle.key
    renewed = vehicle.renew(key).ltc
    vehicle.ltc, vehicle.key = old
    assert vehicle.renew(key).ltc == renewed != old[0]


def test_a_suspended_vehicle_gets_nothing_new(world):
    vehicle = world.vehicle()
    registry.suspend(world.authority("ltca-north"), vehicle.record, "unpaid", "test", world.now)
    with refused("suspended"):
        vehicle.ticket("pca-north")
    with refused("suspended"):
        vehicle.renew()


def test_the_tls_certificate_must_be_the_ltc_that_signed(world):
    vehicle, other = world.vehicle(), world.vehicle()
    cell = vehicle.cell()
    fields = {"target": bytes(32), "start": cell.start, "end": cell.end}
    request = vehicle.signed(TicketRequest, **fields)
    elsewhere = vehicle.signed(TicketRequest, **fields, aud=world.authority("ltca-south").id)
    late = vehicle.signed(TicketRequest, **fields, time=world.now - 31)
    for code, cause, sender, message, mutual in (
        ("untrusted", "needs mutual TLS", vehicle, request, False),
        ("untrusted", "not the LTC that signed", other, request, True),
        ("wrong-target", "another authority", vehicle, elsewhere, True),
        ("clock-skew", "server's", vehicle, late, True),
    ):
        with refused(code, cause):
            sender.post("ltca-north", "/v1/tickets", message, TicketAnswer, mutual=mutual)
    vehicle.key = other.key
    with refused("bad-signature"):
        vehicle.ticket("pca-north")


def test_openssl_strictly_accepts_ltcs_and_pseudonyms(world, tmp_path):
    vehicle = world.vehicle()
    issued = {"ltca-north": vehicle.ltc, "pca-north": vehicle.pseudonyms("pca-north")[0].encoded}
    for issuer, der in issued.items():
        chain = tmp_path / "chain.pem"
        chain.write_bytes(to_pem("CERTIFICATE", world.authority(issuer).entry.certificates[0].der))
        trust = ("-CAfile", world.root.folder / "root.pem", "-untrusted", chain)
        arguments = ("verify", "-x509_strict", "-attime", world.now, *trust)
        assert openssl(*arguments, input=to_pem("CERTIFICATE", der)) == b"stdin: OK\n"


def reinstated(world, vehicle, reason):
    """The new token of a vehicle that was revoked for `reason`."""
    host, by = world.authority("ltca-north"), ("test", world.now)
    evict(host, vehicle.record, "gone", *by, reason)
    registry.reinstate(host, vehicle.record, "back", *by)
    return registry.issue_token(host, vehicle.record, *by)


def test_a_key_revoked_for_compromise_is_never_certified_again(world):
    vehicle = world.vehicle()
    stolen = vehicle.key
    vehicle.enrol(reinstated(world, vehicle, Reason.PRIVILEGE_WITHDRAWN))
    token = reinstated(world, vehicle, Reason.KEY_COMPROMISE)
    for each in (token, world.register()[1]):
        with refused("revoked", "key compromise"):
            vehicle.enrol(each)
    vehicle.key = SoftwareKey.generate()
    vehicle.enrol(token)
    with refused("revoked", "key compromise"):
        vehicle.renew(stolen)


def test_a_theft_that_is_reported_after_the_revocation_still_bars_the_key(world):
    vehicle = world.vehicle()
    evict(world.authority("ltca-north"), vehicle.record, "unpaid", "test", world.now)
    token = reinstated(world, vehicle, Reason.KEY_COMPROMISE)
    with refused("revoked", "key compromise"):
        vehicle.enrol(token)
