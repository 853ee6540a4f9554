"""Speaking with the RA's key, as the RA or as a thief of it would."""

import uuid
from contextlib import suppress
from typing import Any

from evaluation.bench.faults.cheating import stamp
from evaluation.bench.faults.site import Site
from vpki.directory.entries import VerifiedEntry
from vpki.errors import SecmaceError
from vpki.formats.base import Pseudonym
from vpki.keys import jws
from vpki.keys.custody import open_key
from vpki.protocol import resolution
from vpki.protocol.calls import post
from vpki.protocol.messages import Wrapped
from vpki.protocol.tickets import VerifiedTicket
from vpki.transport import HttpsTransport


def sign(site: Site, claims: jws.Claims) -> str:
    home = site.nodes["ra"].home
    return jws.sign(claims, open_key(home, str(next(home.glob("keys/ra-*"))), None))


def give(site: Site, authority: VerifiedEntry, kind: type[resolution.Order], **fields: Any) -> str:
    """Returns the signed reply."""
    ra, case = site.directory.find("ra").id, str(uuid.uuid4())
    order = kind(iss=ra, aud=authority.id, case=case, **stamp(), **fields)
    body, path = Wrapped(sign(site, order)), f"/v1/ra/{order.KIND}"
    return post(HttpsTransport(), authority, path, body, Wrapped, order.time).jws


def resolve(site: Site, pseudonym: Pseudonym) -> str:
    """The vehicle, with every IK checked. Empty if a step fails."""
    with suppress(SecmaceError):
        link: resolution.Link | resolution.Identity | resolution.Border
        link = site.directory.verify_pseudonym(pseudonym)
        while isinstance(link, resolution.Link):
            issuer = resolution.issuer_of(link)
            if isinstance(link, VerifiedTicket):
                reply = give(site, issuer, resolution.ResolveTicket, ticket=link.jws)
            else:
                reply = give(site, issuer, resolution.ResolvePseudonym, pseudonym=pseudonym.encoded)
            link = resolution.follow(link, reply, site.directory)
        return link.vehicle_id if isinstance(link, resolution.Identity) else ""
    return ""
