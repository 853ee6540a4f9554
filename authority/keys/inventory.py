"""Each authority's keys as an operator needs to know them: state, place and end."""

from dataclasses import dataclass
from enum import StrEnum

from django.conf import settings

from authority.models import Authority, AuthorityKey
from authority.node import current_node, encryption_key_at, signer_at
from vpki.directory.entries import VerifiedEntry
from vpki.encoding.files import read_file
from vpki.errors import SecmaceError
from vpki.keys.custody import is_in_hsm
from vpki.keys.pkcs11_uri import Uri
from vpki.x509.certificates import load_certificate, period_of


class State(StrEnum):
    WAITING = "Waits for its certificate"
    ABANDONED = "Abandoned"
    NEXT = "Next"
    IN_USE = "In use"
    SUPERSEDED = "Superseded"
    EXPIRED = "Expired"
    REVOKED = "Revoked"


_NEEDED = (State.WAITING, State.NEXT, State.IN_USE, State.SUPERSEDED)


@dataclass(frozen=True, slots=True)
class KeyFacts:
    key: AuthorityKey
    state: State
    end: int | None
    place: str
    encryption_place: str  # empty without an ETSI endpoint
    fault: str  # why a key that is still needed cannot be used


def keys_of(authority: Authority, now: int) -> list[KeyFacts]:
    """Newest first."""
    entry = current_node().own_entries.get(authority.identifier)
    keys, found = list(authority.keys.order_by("-generation")), []
    for key in keys:
        if key.certificate is None:
            state, end = State.WAITING if key is keys[0] else State.ABANDONED, None
        else:
            end = period_of(load_certificate(key.certificate, "a stored certificate")).end
            state = _state(key, entry, end, now)
        beside = key.encryption_location and _place(key.encryption_location)
        fault = _fault(key) if state in _NEEDED else ""
        found.append(KeyFacts(key, state, end, _place(key.location), beside, fault))
    return found


def _state(key: AuthorityKey, entry: VerifiedEntry | None, end: int, now: int) -> State:
    if end <= now:
        return State.EXPIRED
    if entry is None or entry.revoked or key.key_id in entry.revoked_keys:
        return State.REVOKED
    if entry.certificate_at(now).key_id == key.key_id:
        return State.IN_USE
    return State.NEXT if key.active_from > now else State.SUPERSEDED


def _place(location: str) -> str:
    if is_in_hsm(location):
        uri = Uri.parse(location)
        return f"PKCS#11: the key {uri.key} in {uri.token}, through {uri.module}"
    path = settings.SECMACE_HOME / location
    try:
        kind = "Encrypted file" if b"ENCRYPTED" in read_file(path) else "Unencrypted file"
    except SecmaceError:
        kind = "File"
    return f"{kind} {path}"


def _fault(key: AuthorityKey) -> str:
    try:
        for location in filter(None, (key.location, key.encryption_location)):
            if not is_in_hsm(location):  # this process may have read it before it was lost
                read_file(settings.SECMACE_HOME / location)
        signer_at(key.location, key.key_id).sign(b"is this key still there?")
        if key.encryption_location:
            encryption_key_at(key.encryption_location, None)
    except SecmaceError as error:
        return str(error)
    return ""
