"""Making an authority's key on its own node, and asking a root to certify it."""

import msgspec
from django.conf import settings

from authority import audit
from authority.federation.public_address import require_free
from authority.issuance import kinds
from authority.issuance.domains import find_domain
from authority.keys import etsi_endpoints
from authority.models import Authority, AuthorityKey
from authority.node import signer_at
from authority.node.configuration import reconfigure
from vpki.directory.entries import check_url
from vpki.directory.root import PROFILE_LABEL
from vpki.encoding import wire
from vpki.encoding.pem import to_pem
from vpki.errors import Code, Refusal
from vpki.its.authorities import profile_psids
from vpki.keys import key_id
from vpki.keys.custody import create_key, is_in_hsm
from vpki.profile import Profile
from vpki.x509.certificates import make_csr
from vpki.x509.identity import Role, Subject, check_name


def create_authority(
    name: str,
    role: Role,
    domain: str,
    url: str,
    actor: str,
    now: int,
    *,
    profile: Profile | None = None,
    token: str | None = None,
    etsi_url: str | None = None,
) -> AuthorityKey:
    check_name(name, "an authority")
    check_name(domain, "a domain")
    url, special = check_url(url), profile.kinds if profile else ()
    profile = msgspec.structs.replace(profile or Profile(), kinds=())
    if profile != Profile():
        if role is not Role.PCA or profile.format == "x509":
            raise Refusal(Code.POLICY, "only an IEEE 1609.2 PCA has a format and permissions")
        profile_psids(profile)
    with reconfigure(now):
        if role is Role.LTCA:
            find_domain(domain)
        for other in Authority.objects.all():
            if other.name == name:
                hint = "" if other.identifier else f"; `roll_key {name}` writes its request again"
                raise Refusal(Code.CONFLICT, f"this node already has an authority {name}{hint}")
            if other.role == role == Role.LTCA and other.domain_name == domain:
                raise Refusal(Code.CONFLICT, f"{other.name} is already the LTCA of {domain}")
        require_free(url)
        _require_the_nodes_passphrase()
        authority = Authority.objects.create(
            name=name, role=role, domain_name=domain, url=url, profile=msgspec.to_builtins(profile)
        )
        if etsi_url is not None:
            etsi_endpoints.set_address(authority, etsi_url, actor, now)
        for kind in special:
            kinds.define(authority, kind, actor, now)
        return add_key(authority, actor, now, token)


def _require_the_nodes_passphrase() -> None:
    """A key under a mistyped one would leave a node that no passphrase can start."""
    newest = AuthorityKey.objects.order_by("-pk").values_list("location", flat=True).first()
    if newest and not is_in_hsm(newest) and (settings.SECMACE_HOME / newest).exists():
        signer_at(newest, None)


def add_key(authority: Authority, actor: str, now: int, token: str | None) -> AuthorityKey:
    location, signer = create_key(
        settings.SECMACE_HOME, authority.name, settings.SECMACE_KEY_PASSPHRASE, token
    )
    key = authority.keys.create(
        generation=authority.keys.count() + 1, key_id=key_id(signer.public_key), location=location
    )
    etsi_endpoints.add_encryption_key(key, token)
    audit.record(authority.name, actor, "key-created", key.key_id, "", now)
    return key


def subject_of(key: AuthorityKey) -> Subject:
    authority = key.authority
    founding_key = authority.keys.get(generation=1).key_id
    return Subject(
        authority.name, Role(authority.role), authority.domain_name, founding_key, key.generation
    )


def file_stem(key: AuthorityKey) -> str:
    """For its request and its certificate. No authority's name has a plus sign."""
    name, generation = key.authority.name, key.generation
    is_a_name = Authority.objects.filter(name=f"{name}-{generation}").exists()
    return f"{name}{'+' if is_a_name else '-'}{generation}"


def certification_request(key: AuthorityKey) -> bytes:
    crl_url = f"{key.authority.public_url or key.authority.url}/v1/root-crl"
    request = make_csr(signer_at(key.location, key.key_id), subject_of(key).to_name(), crl_url)
    profile = key.authority.wanted_profile
    if profile.format != "x509":
        request += to_pem(PROFILE_LABEL, wire.encode(profile))
    return request + etsi_endpoints.etsi_request(key)
