"""Which kind of pseudonym a ticket buys, and which kinds would answer an ETSI station."""

from authority.node import LocalAuthority, LocalKey
from vpki.directory.entries import VerifiedEntry
from vpki.errors import Code, Refusal
from vpki.etsi.content import Attributes
from vpki.formats.base import Issuer
from vpki.kinds.services import includes
from vpki.profile import ORDINARY
from vpki.protocol.tickets import VerifiedTicket


def issuer_for(local: LocalAuthority, key: LocalKey, ticket: VerifiedTicket) -> Issuer:
    theirs = ticket.claims.station_kind
    kind = local.entry.takes(ticket.issuer, theirs)
    if kind is None or key.issuer.profile.kind(kind) is None:
        detail = f"{local.name} takes no tickets of the kind {theirs} from {ticket.issuer.name}"
        # By this code, a unit of any release reads the directory before it buys another ticket.
        raise Refusal(Code.UNTRUSTED, detail)
    return key.issuer.for_kind(kind, ticket.claims.region or None)


def kinds_for(local: LocalAuthority, ea: VerifiedEntry, asked: Attributes) -> tuple[str, ...]:
    """By the EA's names. A kind needs every PSID that is asked for, whatever the SSPs."""
    profile, found = local.entry.claims.profile, []
    if not local.entry.claims.closed and includes(profile.permissions, asked.permissions):
        return (ORDINARY,)
    for theirs in (*(kind.name for kind in ea.claims.kinds), ORDINARY):
        kind = profile.kind(local.entry.takes(ea, theirs) or "")
        psids = {permission.psid for permission in kind.permissions} if kind else set()
        if psids >= asked.psids or (local.record.etsi_grants_part and psids & asked.psids):
            found.append(theirs)
    if not found:
        listed = ", ".join(map(str, sorted(asked.psids)))
        raise Refusal(Code.NOT_PERMITTED, f"no kind at {local.name} has all of the PSIDs {listed}")
    return tuple(found)
