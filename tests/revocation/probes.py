"""Looking at revocation from outside, as a vehicle or an operator would."""

import io
import json
import sys
from contextlib import contextmanager
from unittest.mock import patch

import pytest
from cryptography import x509
from django.core.management import call_command
from django.test import TestCase

from vpki import ocsp
from vpki.errors import Refusal
from vpki.formats.registry import FORMATS
from vpki.keys import jws
from vpki.protocol.calls import call
from vpki.protocol.messages import Answer, MisbehaviourReport, Wrapped, new_nonce
from vpki.x509.certificates import serial_bytes

_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551  # of P-256

both_formats = pytest.mark.parametrize("domain", ["north", "south"], ids=["x509", "ieee1609dot2"])


@contextmanager
def refused(code, match=None):
    with pytest.raises(Refusal, match=match) as caught:
        yield
    assert caught.value.code == code, caught.value


def secmace(*arguments, input="", as_json=True):
    output = io.StringIO()
    with (
        patch.object(sys, "stdin", io.StringIO(input)),
        TestCase.captureOnCommitCallbacks(execute=True),
    ):
        call_command(*map(str, arguments), *["--json"] * as_json, stdout=output)
    return json.loads(output.getvalue()) if as_json else output.getvalue()


def _ask(world, entry, issuer, serials):
    request = ocsp.build_request(serials, issuer)
    answer = call(world.transport, entry, "/v1/ocsp", world.now, body=request).body
    return {status.state for status in ocsp.read_response(answer, request, issuer, world.now, 30)}


def states(world, pseudonyms):
    """What OCSP says of these pseudonyms, which share an issuer."""
    first = world.directory.verify_pseudonym(pseudonyms[0])
    return _ask(world, first.pca, first.issuer.certificate.x509, [p.serial for p in pseudonyms])


def ltc_state(world, vehicle):
    ltca, ltc = world.directory.find(vehicle.ltca), x509.load_der_x509_certificate(vehicle.ltc)
    [issuer] = [c.x509 for c in ltca.certificates if c.x509.subject == ltc.issuer]
    return _ask(world, ltca, issuer, [serial_bytes(ltc)]).pop()


def crl(world, name, *, delta=False, generation=1):
    entry = world.directory.find(name)
    issuer = entry.issuer(entry.certificates[generation - 1])
    path = f"/v1/crl/{issuer.certificate.key_id}" + "/delta" * delta
    body = call(world.transport, entry, path, world.now).body
    return FORMATS[issuer.profile.format].read_crl(body, issuer)


def listed(published):
    return {entry.identifier for entry in published.entries}


def identifiers(pseudonyms):
    return {i for p in pseudonyms for i in FORMATS[p.format].crl_identifiers(p)}


def message(vehicle, pseudonym, time=None, **options):
    time = pseudonym.period.start + 1 if time is None else time
    signer = vehicle.keys[pseudonym.key]
    return FORMATS[pseudonym.format].sign_message(pseudonym, signer, b"ice ahead", time, **options)


def signed_under(world, vehicle, pseudonym, kind, to, **fields):
    own = {"aud": world.directory.find(to).id, "nonce": new_nonce(), "time": world.now}
    claims = kind(pseudonym=pseudonym.encoded, **{**own, **fields})
    return jws.sign(claims, vehicle.keys[pseudonym.key])


def report(world, vehicle, pseudonym, offending):
    token = signed_under(world, vehicle, pseudonym, MisbehaviourReport, "ra", message=offending)
    vehicle.post("ra", "/v1/reports", Wrapped(token), Answer)


def with_s_flipped(pseudonym):
    """An IEEE 1609.2 pseudonym ends in `s`, and is as valid with its negative."""
    flipped = _ORDER - int.from_bytes(pseudonym.encoded[-32:])
    return pseudonym.encoded[:-32] + flipped.to_bytes(32)


def revoke_at_root(world, *names):
    world.root.publish_crl(world.now, revoke=names)
    secmace("install", world.root.folder / "root.crl")


def retry(world, case, after=60):
    world.wait(after)
    world.run_tasks("run_cases")
    case.refresh_from_db()
    return case
