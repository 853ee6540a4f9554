"""Callers who prove who they are by a signature: other authorities, and pseudonyms."""

from typing import TypeVar

from authority import clock, peers
from authority.models import Revocation
from authority.node import Host
from vpki import jws
from vpki.calls import call
from vpki.directory import VerifiedPseudonym
from vpki.errors import BadAnswer, Code, Refusal, Unreachable
from vpki.formats.registry import FORMATS, format_of
from vpki.keys import decode_key
from vpki.messages import AuthorityPass, StatusPass, UnderPseudonym, new_nonce

U = TypeVar("U", bound=UnderPseudonym)

_CRL_SECONDS = 10
# By the PCA's key id: when its CRL was fetched, its ETag, and what it lists.
_crls: dict[str, tuple[int, str, frozenset[bytes]]] = {}


def verify_under_pseudonym(
    host: Host, token: str, kind: type[U], now: int
) -> tuple[U, VerifiedPseudonym]:
    """A request signed under a pseudonym that is valid now."""
    signed = jws.read(token, kind)
    signed.unverified.require_for(host.id, now, clock.skew())
    encoded = signed.unverified.pseudonym
    verified = host.directory.verify_pseudonym(format_of(encoded).read(encoded))
    period = verified.pseudonym.period
    if not period.start - clock.skew() <= now < period.end + clock.skew():
        raise Refusal(Code.EXPIRED, f"the caller's pseudonym is valid in {period} only")
    return signed.verify(decode_key(verified.pseudonym.key)), verified


def require_unrevoked(host: Host, verified: VerifiedPseudonym, now: int) -> None:
    pseudonym = verified.pseudonym
    if key := host.keys.get(verified.issuer.certificate.key_id):
        revoked = Revocation.objects.filter(key_id=key.pk, serial=pseudonym.serial).exists()
    else:
        identifiers = FORMATS[pseudonym.format].crl_identifiers(pseudonym)
        revoked = not _listed(host, verified, now).isdisjoint(identifiers)
    if revoked:
        raise Refusal(Code.REVOKED, "the caller's pseudonym is revoked")


def require_status_access(host: Host, authorization: str, now: int) -> None:
    if not host.record.status_needs_pseudonym:
        return
    scheme, _, token = authorization.strip().partition(" ")
    if scheme.lower() == "pseudonym":
        _, verified = verify_under_pseudonym(host, token.strip(), StatusPass, now)
        if verified.pca.id != host.id:
            host.require_trust_in(verified.pca)
        require_unrevoked(host, verified, now)
    elif scheme.lower() == "authority":
        signed = jws.read(token.strip(), AuthorityPass)
        signer = host.directory.signer_of(signed.unverified.iss, signed.key_id, None, now)
        signed.verify(signer.public_key).require_for(host.id, now, clock.skew())
    else:
        raise Refusal(
            Code.AUTHENTICATION_REQUIRED, f"{host.name} answers only under a current pseudonym"
        )


def _listed(host: Host, verified: VerifiedPseudonym, now: int) -> frozenset[bytes]:
    """From the CRL, since asking OCSP would tell that PCA which of its pseudonyms is calling."""
    pca, key_id = verified.pca, verified.issuer.certificate.key_id
    fetched, etag, listed = _crls.get(key_id, (0, "", frozenset()))
    if 0 <= now - fetched < _CRL_SECONDS:
        return listed
    own = host.sign(AuthorityPass(aud=pca.id, iss=host.id, nonce=new_nonce(), time=now), now)
    headers = {"Authorization": f"Authority {own}", "If-None-Match": etag or '""'}
    try:
        response = call(
            peers.transport, pca, f"/v1/crl/{key_id}", now, headers=headers, limit=64 * 2**20
        )
        if response.status == 200:
            crl = FORMATS[verified.pseudonym.format].read_crl(response.body, verified.issuer)
            listed = frozenset(entry.identifier for entry in crl.entries)
    except (Refusal, BadAnswer) as error:
        raise Unreachable(f"the CRL of {pca.name} cannot be read: {error}") from error
    _crls[key_id] = now, response.headers.get("etag", ""), listed
    return listed
