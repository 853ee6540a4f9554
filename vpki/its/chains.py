"""What must hold between a certificate and those above it, whatever the time."""

from collections.abc import Sequence
from itertools import pairwise

from vpki.errors import Code, Refusal
from vpki.its.certificates import Certificate
from vpki.its.permissions import find_excess, grants_permission
from vpki.its.regions import Bounds


def check_chain(chain: Sequence[Certificate]) -> None:
    """`chain` runs from a certificate up to one that the caller trusts."""
    check_links(chain[1:] or chain)
    check_end_entity(chain)
    check_regions(chain)


def check_regions(chain: Sequence[Certificate]) -> Bounds | None:
    return Bounds.of((certificate, certificate.region) for certificate in chain)


def check_links(chain: Sequence[Certificate]) -> None:
    anchor = chain[-1]
    if anchor.issuer_id is None:
        _check_signature(anchor, anchor, b"")
    # From the top down, so that no work is spent on the permissions of a forgery.
    for certificate, issuer in reversed(list(pairwise(chain))):
        _check_link(certificate, issuer)


def check_end_entity(chain: Sequence[Certificate]) -> None:
    """Check the first certificate, given that the links above it hold."""
    if len(chain) > 1:
        _check_link(chain[0], chain[1])
    if len({permission.psid for permission in chain[0].permissions}) < len(chain[0].permissions):
        raise Refusal(Code.MALFORMED, f"{chain[0]} has two permissions for one PSID")
    for depth, issuer in enumerate(chain[1:], 1):
        for permission in chain[0].permissions:
            if not grants_permission(issuer.grants, permission, depth):
                raise Refusal(
                    Code.NOT_PERMITTED,
                    f"{issuer} does not grant PSID {permission.psid} as {chain[0]} holds it",
                )


def _check_link(certificate: Certificate, issuer: Certificate) -> None:
    if certificate.issuer_id != issuer.id:
        raise Refusal(Code.UNTRUSTED, f"{certificate} was not issued by {issuer}")
    _check_signature(certificate, issuer, issuer.encoded)
    _check_nesting(certificate, issuer)


def _check_signature(certificate: Certificate, issuer: Certificate, signer_input: bytes) -> None:
    # The issuer field is not signed: were another spelling accepted, it would escape a CRL.
    if certificate.issuer_hash != issuer.key.curve.hash_id:
        raise Refusal(Code.BAD_SIGNATURE, f"{certificate} names the wrong hash for its issuer")
    certificate.signature.verify(
        issuer.key, certificate.to_be_signed, signer_input, str(certificate)
    )


def _check_nesting(certificate: Certificate, issuer: Certificate) -> None:
    if not issuer.grants:
        raise Refusal(Code.NOT_PERMITTED, f"{issuer} may not issue certificates")
    if sum(grant.ranges is None for grant in issuer.grants) > 1:
        raise Refusal(Code.MALFORMED, f"{issuer} grants all PSIDs twice")
    inner, outer = certificate.validity, issuer.validity
    if inner.start < outer.start or inner.end > outer.end:
        raise Refusal(
            Code.OUTLIVES_ISSUER, f"{certificate} is valid in {inner}, beyond its issuer's {outer}"
        )
    for grant in certificate.grants:
        if excess := find_excess(issuer.grants, grant):
            raise Refusal(
                Code.NOT_PERMITTED, f"{issuer} does not grant {excess} as {certificate} claims it"
            )
