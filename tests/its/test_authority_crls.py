"""A root's CRL of authorities, in other PKIs and under a root with two certificates."""

import pytest

from tests.its import foreign
from tests.its.foreign import NOW, Holder
from tests.its.pki import FORMAT, ROOT_PERIOD, Pki, alter, flip_s, refused
from tests.its.pki import NOW as OUR_NOW
from tests.its.test_other_pkis import verify
from vpki.errors import Code
from vpki.etsi.certificates import root_certificate
from vpki.its import oer
from vpki.its.authority_crls import AuthorityCrl
from vpki.its.certificates import decode_certificate
from vpki.its.times import Validity, to_time32
from vpki.its.verification import verify_message

SIGNS_CRLS = {"appPermissions": [{"psid": 622, "ssp": ("bitmapSsp", b"\1")}]}


def crl_of(signer, *revoked, until=NOW + 600):
    times = b"".join(to_time32(time).to_bytes(4) for time in (NOW - 600, until))
    return signer.message(bytes.fromhex("0184000101") + times + oer.items(revoked), psid=622)


@pytest.mark.parametrize("curve", foreign.CURVES)
def test_it_revokes_an_aa_under_either_form_of_its_signature_and_the_root_itself(curve):
    root, aa, _ = chain = foreign.chain(curve, root=SIGNS_CRLS)
    twin = aa.hash(flip_s(aa.encoded, aa.group.group_order, aa.size))[-8:]
    for listed in (aa.id, twin, root.id):
        with refused(Code.REVOKED):
            verify(chain, crls=[crl_of(root, bytes(8), listed)])


def test_it_alone_vouches_for_a_ticket_that_no_other_crl_can_name():
    root, *_ = chain = foreign.chain(root=SIGNS_CRLS)
    assert not verify(chain, crls=[crl_of(root)]).crl_stale
    assert verify(chain, crls=[crl_of(root, until=NOW - 1)]).crl_stale
    assert verify(chain).crl_stale


def test_only_a_trusted_root_with_the_permission_signs_it_and_only_for_its_own():
    root, aa, _ = chain = foreign.chain(root=SIGNS_CRLS, ca=SIGNS_CRLS)
    other, plain = Holder(None, **SIGNS_CRLS), foreign.chain()
    for signer in (other, aa):
        with refused(Code.UNTRUSTED, "not a trusted root"):
            verify(chain, crls=[crl_of(signer)])
    with refused(Code.BAD_SIGNATURE):
        verify(chain, crls=[alter(crl_of(root), -1)])
    with refused(Code.NOT_PERMITTED, "PSID 622"):
        verify(plain, crls=[crl_of(plain[0])])
    chain = foreign.chain(root=SIGNS_CRLS)
    anchors = [chain[0].encoded, other.encoded]
    assert verify(chain, anchors=anchors, crls=[crl_of(other, chain[1].id)]).crl_stale


def test_a_roots_second_certificate_revokes_what_the_first_certified():
    pki = Pki()
    second = root_certificate(pki.root_key, "root", Validity.within(ROOT_PERIOD), [36])
    crl = AuthorityCrl(OUR_NOW, OUR_NOW + 9, [decode_certificate(pki.pca).id])
    trust = {"anchors": [pki.root], "certificates": [pki.pca], "now": OUR_NOW, "max_age": 9}
    message = FORMAT.sign_message(*pki.pseudonym(), b"hi", OUR_NOW)
    with refused(Code.REVOKED):
        verify_message(message, **trust, crls=[crl.sign(second, pki.root_key)])
