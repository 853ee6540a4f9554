"""An authority's door for ETSI stations: its address, its keys, and what it asks of them."""

import msgspec
from django.conf import settings

from authority import audit
from authority.federation.public_address import require_free
from authority.models import Authority, AuthorityKey
from authority.node import Host, HostKey, encryption_key_at, signer_at
from authority.node.configuration import reconfigure
from vpki.directory.etsi_endpoints import DOOR_LABEL, DoorRequest, check_door_url
from vpki.encoding.pem import to_pem
from vpki.errors import Code, Refusal
from vpki.etsi.certificates import check_profile, door_of
from vpki.etsi.encryption import Encrypted
from vpki.its.curves import Key
from vpki.keys import encode_key, jws
from vpki.keys.custody import create_encryption_key
from vpki.profile import Profile
from vpki.x509.identity import AuthorityCertificate, Role


def set_address(authority: Authority, url: str, actor: str, now: int) -> None:
    """Stations learn it from the root, with the authority's next key."""
    url = check_door_url(url)
    if authority.role != Role.LTCA:
        check_profile(msgspec.convert(authority.profile, Profile))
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


def door_request(key: AuthorityKey) -> bytes:
    if not key.encryption_location:
        return b""
    public_key = encryption_key_at(key.encryption_location, None).public_key
    request = DoorRequest(url=key.authority.etsi_url, encryption_key=encode_key(public_key))
    return to_pem(DOOR_LABEL, jws.sign(request, signer_at(key.location, key.key_id)).encode())


def require_own_door(key: AuthorityKey, certificate: AuthorityCertificate) -> None:
    door, own = door_of(certificate), None
    if key.encryption_location:
        own = Key.of(encryption_key_at(key.encryption_location, None).public_key)
    if own != (door and door.encryption_key):
        raise Refusal(
            Code.CONFLICT,
            f"this certificate of {key.authority} is not for its ETSI encryption key: have the "
            f"root, on this release, certify the request that `roll_key {key.authority}` writes",
        )


def require_proof(host: Host, required: bool, actor: str, now: int) -> None:
    if not host.record.etsi_url:
        raise Refusal(Code.NOT_FOUND, f"{host.name} serves no ETSI stations; see --etsi-url")
    with reconfigure(now):
        Authority.objects.filter(pk=host.pk).update(etsi_needs_proof=required)
        detail = "required" if required else "optional"
        audit.record(host.name, actor, "etsi-proof-changed", host.name, detail, now)


def door_keys(host: Host, now: int) -> list[HostKey]:
    """Oldest first. Stations may hold an older or a newer list, so each of them answers."""
    return [key for key in host.unexpired_keys(now) if key.encryption_location]


def unwrap(host: Host, encrypted: Encrypted, now: int) -> tuple[HostKey, bytes]:
    """The key of `host` to which a station encrypted, and the AES key that it sent."""
    for key in door_keys(host, now):
        if wrapped := encrypted.recipients.get(key.door.id):
            return key, wrapped.unwrap(key.encryption_key, key.door.hash)
    detail = f"the request is not encrypted to a current certificate of {host.name}"
    raise Refusal(Code.WRONG_TARGET, detail)
