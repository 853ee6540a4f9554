"""An authority's endpoint for ETSI stations: its address, its keys, and what it asks of them."""

from django.conf import settings

from authority import audit
from authority.federation.public_address import require_free
from authority.models import Authority, AuthorityKey
from authority.node import LocalAuthority, LocalKey, encryption_key_at, signer_at
from authority.node.configuration import reconfigure
from vpki.directory.etsi_endpoints import ETSI_REQUEST_LABEL, EtsiRequest, check_etsi_url
from vpki.encoding.pem import to_pem
from vpki.errors import Code, Refusal
from vpki.etsi.certificates import check_profile, etsi_certificate_of
from vpki.etsi.encryption import Encrypted
from vpki.its.curves import Key
from vpki.keys import encode_key, jws
from vpki.keys.custody import create_encryption_key
from vpki.x509.identity import AuthorityCertificate, Role


def set_address(authority: Authority, url: str, actor: str, now: int) -> None:
    """Stations learn it from the root, with the authority's next key."""
    url = check_etsi_url(url)
    if authority.role != Role.LTCA:
        check_profile(authority.wanted_profile)
    require_free(url, but=[authority.etsi_url])
    if url != authority.etsi_url:
        with reconfigure(now):
            detail, authority.etsi_url = audit.change(authority.etsi_url, url), url
            authority.save(update_fields=["etsi_url"])
            audit.record(authority.name, actor, "etsi-address-set", authority.name, detail, now)


def add_encryption_key(key: AuthorityKey, token: str | None) -> None:
    """Beside the signing key, and so replaced with it."""
    if key.authority.etsi_url and not key.encryption_location:
        key.encryption_location = create_encryption_key(
            settings.SECMACE_HOME, key.authority.name, settings.SECMACE_KEY_PASSPHRASE, token
        )
        key.save(update_fields=["encryption_location"])


def etsi_request(key: AuthorityKey) -> bytes:
    if not key.encryption_location:
        return b""
    public_key = encryption_key_at(key.encryption_location, None).public_key
    request = EtsiRequest(url=key.authority.etsi_url, encryption_key=encode_key(public_key))
    return to_pem(
        ETSI_REQUEST_LABEL, jws.sign(request, signer_at(key.location, key.key_id)).encode()
    )


def require_own_endpoint(key: AuthorityKey, certificate: AuthorityCertificate) -> None:
    etsi, own = etsi_certificate_of(certificate), None
    if key.encryption_location:
        own = Key.of(encryption_key_at(key.encryption_location, None).public_key)
    if own != (etsi and etsi.encryption_key):
        raise Refusal(
            Code.CONFLICT,
            f"this certificate of {key.authority} is not for its ETSI encryption key: have the "
            f"root, on this release, certify the request that `roll_key {key.authority}` writes",
        )


def require_proof(local: LocalAuthority, required: bool, actor: str, now: int) -> None:
    detail = "required" if required else "optional"
    _set(local, {"etsi_needs_proof": required}, "etsi-proof-changed", detail, actor, now)


def grant_part(local: LocalAuthority, part: bool, actor: str, now: int) -> None:
    detail = "some" if part else "all"
    _set(local, {"etsi_grants_part": part}, "etsi-permissions-changed", detail, actor, now)


def write_hours(local: LocalAuthority, hours: bool, actor: str, now: int) -> None:
    detail = "hours" if hours else "seconds"
    _set(local, {"etsi_writes_hours": hours}, "etsi-durations-changed", detail, actor, now)


def _set(
    local: LocalAuthority, fields: dict[str, bool], action: str, detail: str, actor: str, now: int
) -> None:
    if not local.record.etsi_url:
        raise Refusal(Code.NOT_FOUND, f"{local.name} serves no ETSI stations; see --etsi-url")
    with reconfigure(now):
        Authority.objects.filter(pk=local.pk).update(**fields)
        audit.record(local.name, actor, action, local.name, detail, now)


def etsi_keys(local: LocalAuthority, now: int) -> list[LocalKey]:
    """Oldest first. Stations may hold an older or a newer list, so each of them answers."""
    return [key for key in local.unexpired_keys(now) if key.encryption_location]


def unwrap(local: LocalAuthority, encrypted: Encrypted, now: int) -> tuple[LocalKey, bytes]:
    """The key of `host` to which a station encrypted, and the AES key that it sent."""
    for key in etsi_keys(local, now):
        if wrapped := encrypted.recipients.get(key.etsi.id):
            return key, wrapped.unwrap(key.encryption_key, key.etsi.hash)
    detail = f"the request is not encrypted to a current certificate of {local.name}"
    raise Refusal(Code.WRONG_TARGET, detail)
