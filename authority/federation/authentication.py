"""Callers who prove who they are by a signature: other authorities, and pseudonyms."""

from typing import NamedTuple, TypeVar

from authority import clock
from authority.admission import rate_limits
from authority.federation import peers
from authority.models import Revocation
from authority.node import LocalAuthority
from vpki.directory import VerifiedPseudonym
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal, SecmaceError, Unreachable
from vpki.formats.registry import FORMATS, format_of
from vpki.keys import decode_key, jws
from vpki.protocol.calls import call
from vpki.protocol.messages import AuthorityPass, StatusPass, UnderPseudonym, new_nonce

U = TypeVar("U", bound=UnderPseudonym)

_CRL_SECONDS = 10


class _KnownCrl(NamedTuple):
    asked: int = 0
    next_update: int = 0
    etag: str = '""'
    listed: frozenset[bytes] = frozenset()


_crls: dict[str, _KnownCrl] = {}  # by the PCA's key id


def verify_under_pseudonym(
    local: LocalAuthority, token: str, kind: type[U], now: int
) -> tuple[U, VerifiedPseudonym]:
    """A request signed under a pseudonym that is valid now."""
    signed = jws.read(token, kind)
    signed.unverified.require_for(local.id, now, clock.skew())
    encoded = signed.unverified.pseudonym
    verified = local.directory.verify_pseudonym(format_of(encoded).read(encoded))
    period = verified.pseudonym.period
    if not period.start - clock.skew() <= now < period.end + clock.skew():
        raise Refusal(Code.EXPIRED, f"the caller's pseudonym is valid in {period} only")
    return signed.verify(decode_key(verified.pseudonym.key)), verified


def require_unrevoked(local: LocalAuthority, verified: VerifiedPseudonym, now: int) -> None:
    pseudonym = verified.pseudonym
    identifiers = FORMATS[pseudonym.format].crl_identifiers(pseudonym)
    if key := local.keys.get(verified.issuer.certificate.key_id):
        serials = [pseudonym.serial, *map(Revocation.serial_for_hash, identifiers)]
        revoked = Revocation.objects.filter(key_id=key.pk, serial__in=serials).exists()
    else:
        revoked = not _listed(local, verified, now).isdisjoint(identifiers)
    if revoked:
        raise Refusal(Code.REVOKED, "the caller's pseudonym is revoked")


def require_status_access(local: LocalAuthority, authorization: str, now: int) -> None:
    if not local.record.status_needs_pseudonym:
        return
    scheme, _, token = authorization.strip().partition(" ")
    if scheme.lower() == "pseudonym":
        _, verified = verify_under_pseudonym(local, token.strip(), StatusPass, now)
        rate_limits.admit_status_request(local, verified.pseudonym, now)
        if verified.pca.id != local.id:
            local.require_trust_in(verified.pca)
        require_unrevoked(local, verified, now)
    elif scheme.lower() == "authority":
        calling_authority(local, authorization, now)
    else:
        raise Refusal(
            Code.AUTHENTICATION_REQUIRED, f"{local.name} answers only under a current pseudonym"
        )


def calling_authority(local: LocalAuthority, authorization: str, now: int) -> VerifiedEntry:
    scheme, _, token = authorization.strip().partition(" ")
    if scheme.lower() != "authority":
        raise Refusal(Code.NOT_PERMITTED, "this route needs an authority's pass")
    signed = jws.read(token.strip(), AuthorityPass)
    signer = local.directory.signer_of(signed.unverified.iss, signed.key_id, None, now)
    signed.verify(signer.public_key).require_for(local.id, now, clock.skew())
    return local.directory.get(signer.authority_id)


def own_pass(local: LocalAuthority, peer: VerifiedEntry, now: int) -> dict[str, str]:
    """The header by which `peer` knows that `host` is calling."""
    claims = AuthorityPass(aud=peer.id, iss=local.id, nonce=new_nonce(), time=now)
    return {"Authorization": f"Authority {local.sign(claims, now)}"}


def _listed(local: LocalAuthority, verified: VerifiedPseudonym, now: int) -> frozenset[bytes]:
    """From the CRL, since asking OCSP would tell that PCA which of its pseudonyms is calling."""
    key_id = verified.issuer.certificate.key_id
    known = _crls.get(key_id, _KnownCrl())
    if not 0 <= now - known.asked < _CRL_SECONDS:
        try:
            known = _fetch_crl(local, verified, known, now)
        except SecmaceError as error:
            if known.next_update <= now:  # until then, that PCA's outage locks nobody out here
                name = verified.pca.name
                raise Unreachable(f"the CRL of {name} cannot be read: {error}") from error
        _crls[key_id] = known._replace(asked=now)
    return known.listed


def _fetch_crl(
    local: LocalAuthority, verified: VerifiedPseudonym, known: _KnownCrl, now: int
) -> _KnownCrl:
    pca, path = verified.pca, f"/v1/crl/{verified.issuer.certificate.key_id}"
    headers = {**own_pass(local, pca, now), "If-None-Match": known.etag}
    response = call(peers.transport, pca, path, now, headers=headers, limit=64 * 2**20)
    if response.status == 304:
        return known
    crl = FORMATS[verified.pseudonym.format].read_crl(response.body, verified.issuer)
    listed = frozenset(entry.identifier for entry in crl.entries)
    return _KnownCrl(now, crl.next_update, response.headers.get("etag", '""'), listed)
