"""The checks that the protocols give the vehicle. An answer that fails one is a `BadAnswer`."""

from collections.abc import Sequence

from cryptography import x509
from msgspec.structs import replace

from obu.network.link import judging
from obu.store.binding import hidden_target
from obu.store.records import Order
from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.errors import BadAnswer, Refusal
from vpki.formats.base import Pseudonym
from vpki.formats.registry import FORMATS
from vpki.hashes import exchanged_ticket_ik, hops_salt, pseudonym_ik, ticket_ik
from vpki.keys import encode_key
from vpki.period import CLOCK_SKEW
from vpki.profile import ORDINARY
from vpki.protocol.messages import IssuedPseudonym, IssuedTicket, TicketAnswer
from vpki.protocol.tickets import verify_ticket
from vpki.x509.certificates import (
    common_name,
    is_ca,
    key_of,
    load_certificate,
    period_of,
    require_issued_by,
    to_der,
)


def _require(condition: bool, fault: str) -> None:
    if not condition:
        raise BadAnswer(fault)


def check_ltc(
    der: bytes, key: bytes, vehicle: str | None, ltca: VerifiedEntry, now: int
) -> x509.Certificate:
    with judging(ltca):
        ltc = load_certificate(der, "the LTC")
        _require(to_der(ltc) == der, "the LTC is not one certificate in DER")
        issuers = [c for c in ltca.live_certificates if c.x509.subject == ltc.issuer]
        _require(bool(issuers), "the LTC names another issuer")
        require_issued_by(ltc, issuers[-1].x509, "the LTC")
        period, name = period_of(ltc), common_name(ltc)
        issuers[-1].require_to_outlast(period)
        _require(encode_key(key_of(ltc)) == key, "the LTC is for another key")
        _require(not is_ca(ltc), "the LTC is that of a CA")
        _require(bool(name) and vehicle in (None, name), "the LTC is for another vehicle")
        _require(period.start - CLOCK_SKEW <= now < period.end, f"the LTC is valid in {period}")
        return ltc


def check_ticket(
    order: Order, answer: TicketAnswer | IssuedTicket, ltc: bytes, directory: Directory
) -> Order:
    """The order with its ticket."""
    with judging(directory.get(order.issuer)):
        ik = ticket_ik(ltc, order.period, answer.rnd)
        return _with_ticket(order, answer, ik, 0, directory)


def check_exchange(
    order: Order, issued: Sequence[IssuedTicket], directory: Directory
) -> list[Order]:
    with judging(directory.get(order.target)):
        wanted = order.exchanged
        _require(len(issued) == len(wanted), f"it has {len(issued)} tickets, not {len(wanted)}")
        parts = []
        for part, given in zip(wanted, issued, strict=True):
            ik = exchanged_ticket_ik(order.ik, part.period, given.rnd)
            parts.append(_with_ticket(part, given, ik, order.hops + 1, directory))
        return parts


def _with_ticket(
    order: Order, given: TicketAnswer | IssuedTicket, ik: bytes, hops: int, directory: Directory
) -> Order:
    token, salt = given.ticket, hops_salt(given.rnd)
    ticket = verify_ticket(token, directory)
    claims = ticket.claims
    _require(claims.iss == order.issuer, "the ticket has another issuer")
    _require(claims.target == hidden_target(order), "the ticket is for another authority")
    _require(claims.period == order.period, f"the ticket is for {claims.period}")
    _require(claims.ik == ik, "the IK of the ticket does not match")
    ticket.require_hops(hops, salt)
    _require(claims.station_kind == order.kind, f"the ticket is of the kind {claims.station_kind}")
    kind, region = ticket.issuer.kind(order.kind), claims.region or None
    _require(not region or bool(kind and kind.is_public), "a private kind's ticket has a region")
    # A policy of its own would mark this vehicle for the PCA. A repeated answer may be older
    # than the directory.
    published = order.policy, ticket.issuer.for_kind(order.kind).policy_at(claims.start)
    _require(claims.policy in published, "the policy of the ticket is not that of the directory")
    # So would the other key, during a rollover.
    due = ticket.issuer.certificate_at(claims.start).key_id
    _require(ticket.key_id == due, "the ticket is signed with another key")
    return replace(
        order, ticket=token, ik=ik, policy=claims.policy, hops=hops, hops_salt=salt, region=region
    )


def check_pseudonyms(
    order: Order, issued: Sequence[IssuedPseudonym], pca: VerifiedEntry, kind: str = ORDINARY
) -> list[Pseudonym]:
    """`kind` is the PCA's name for the order's."""
    format, count, pseudonyms = FORMATS[pca.claims.profile.format], len(order.keys), []
    with judging(pca):
        _require(len(issued) == count, f"it has {len(issued)} pseudonyms, not {count}")
        for given, key, slot in zip(issued, order.keys, order.slots, strict=True):
            # Any other of the PCA's keys would single this vehicle out.
            certificate = pca.certificate_at(slot.start)
            certificate.require_to_outlast(slot)
            issuer = pca.issuer(certificate).for_kind(kind, order.region)
            ik = pseudonym_ik(order.ik, key.public, slot, given.rnd)
            reference = format.issuer_reference(issuer)
            due = Pseudonym(format.name, given.certificate, key.public, slot, ik, reference)
            try:
                format.verify(due, issuer)  # that the bytes say exactly this, so no need to parse
            except Refusal:
                _name_the_fault(format.read(given.certificate), due)
                raise
            pseudonyms.append(due)
    return pseudonyms


def _name_the_fault(given: Pseudonym, due: Pseudonym) -> None:
    _require(given.key == due.key, "a pseudonym is for another key")
    _require(given.period == due.period, "a pseudonym is for another period than its slot")
    _require(given.ik == due.ik, "the IK of a pseudonym does not match")
    same_issuer = given.issuer_reference == due.issuer_reference
    _require(same_issuer, "a pseudonym was not issued by the key that is in use for its slot")
