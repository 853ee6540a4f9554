"""The quick readers take the usual message, and nothing that the general ones would refuse."""

from dataclasses import replace

import pytest

from tests.its.pki import NOW as ITS_NOW
from tests.its.pki import Pki as ItsPki
from tests.its.pki import flip_s
from tests.x509.pki import NOW, Pki
from vpki.errors import Refusal
from vpki.formats import ieee1609dot2, ieee1609dot2_neighbours, x509_neighbours
from vpki.formats.registry import FORMATS
from vpki.its.certificates import decode_certificate
from vpki.its.messages import sign_data
from vpki.keys import jws

X509, ITS = FORMATS["x509"], FORMATS["ieee1609dot2"]


def changed(data):
    """With each byte altered, taken out or doubled."""
    for at in range(len(data)):
        for bits in (0x01, 0x02, 0x20, 0x80):
            yield data[:at] + bytes([data[at] ^ bits]) + data[at + 1 :]
        yield data[:at] + data[at + 1 :]
        yield data[: at + 1] + data[at:]


def passes(check, *arguments):
    try:
        check(*arguments)
    except Refusal:
        return False
    return True


@pytest.mark.parametrize("size", [0, 1, 2, 127, 128, 256])
@pytest.mark.parametrize("fraction", [0, 0.25])
def test_both_read_the_usual_message_as_the_general_ones_do(size, fraction):
    pseudonym, key = Pki().pseudonym()
    for attach in (True, False):
        message = X509.sign_message(pseudonym, key, b"\xff" * size, NOW + fraction, attach=attach)
        quick = x509_neighbours.read_usual_message(message, lambda _: pseudonym)
        assert quick == X509.read_message(message, lambda _: pseudonym)
    message = ITS.sign_message(*ItsPki().pseudonym(), b"\xff" * size, ITS_NOW + fraction)
    assert ieee1609dot2_neighbours.read_usual_message(message) == ITS.read_message(message)


def test_no_altered_message_is_taken_unless_the_general_reader_takes_it():
    message = X509.sign_message(*Pki().pseudonym(), b"braking", NOW + 0.5)
    assert not any(x509_neighbours.read_usual_message(other, None) for other in changed(message))
    message = ITS.sign_message(*ItsPki().pseudonym(), b"braking", ITS_NOW + 0.5)
    assert not any(map(ieee1609dot2_neighbours.read_usual_message, changed(message)))


def test_an_altered_x509_pseudonym_that_signs_is_read_alike_or_not_verified():
    pki = Pki()
    pseudonym, key = pki.pseudonym()
    taken = 0
    for encoded in changed(pseudonym.encoded):
        message = X509.sign_message(replace(pseudonym, encoded=encoded), key, b"x", NOW)
        if quick := x509_neighbours.read_usual_message(message, None):
            taken += 1
            assert not passes(X509.verify, quick.pseudonym, pki.issuer)
    assert taken > 100
    foreign = jws.sign_bytes(b"x", "secmace-ticket+jws", key, {"time": NOW})
    assert x509_neighbours.read_usual_message(foreign.encode(), lambda _: pseudonym) is None


def test_an_altered_ieee1609dot2_pseudonym_that_signs_is_read_alike():
    pki = ItsPki()
    pseudonym, key = pki.pseudonym()
    template, taken = ieee1609dot2._template(pki.issuer), 0
    for encoded in (flip_s(pseudonym.encoded), *changed(pseudonym.encoded)):
        message = sign_data(b"x", 36, ITS_NOW, encoded, key)
        if quick := ieee1609dot2_neighbours.read_usual_message(message):
            taken += 1
            assert quick == ITS.read_message(message)
            listed = ieee1609dot2_neighbours.usual_crl_identifiers(encoded)
            assert listed == decode_certificate(encoded).crl_identifiers
            genuine = encoded == flip_s(pseudonym.encoded)
            assert ieee1609dot2_neighbours.is_as_minted(quick.pseudonym, template) is genuine
    assert taken > 100
