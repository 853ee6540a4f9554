"""Each rule, against all that the vehicles received and all that the nodes kept."""

import random
import time
import uuid
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

from evaluation.bench.faults.injecting import RECOVERY, Injector
from evaluation.bench.faults.site import POLICY, Site
from evaluation.bench.faults.traffic import ID_PREFIX, Delivery, Traffic
from evaluation.testbed import Node
from vpki.errors import Code, Refusal, SecmaceError
from vpki.formats.base import Pseudonym
from vpki.formats.registry import read_pseudonym
from vpki.hashes import hide_target, new_rnd
from vpki.keys import Signer, SoftwareKey, encode_key, jws
from vpki.keys.custody import open_key
from vpki.period import Period
from vpki.protocol import messages, resolution
from vpki.protocol.calls import post
from vpki.protocol.tickets import Ticket, VerifiedTicket
from vpki.transport import HttpsTransport

_SAMPLE = 200


class Rule(NamedTuple):
    checked: int
    broken: int
    notes: list[str] = []


def check_all(site: Site, traffic: Traffic, injector: Injector) -> dict[str, Rule]:
    sent = {(d.ticket, d.pseudonyms): d for d in reversed(traffic.deliveries)}.values()
    read = {each: read_pseudonym(each) for delivery in sent for each in delivery.pseudonyms}
    # A restore forgets what was issued after its backup, and says so.
    kept = [d for d in sent if not any(a - 1 <= d.at <= b + 1 for a, b in injector.forgotten)]
    sample = random.Random(0).sample(kept, min(_SAMPLE, len(kept)))
    lost = _unstored(site, kept, read)
    issuer_end = site.directory.find("pca").certificates[0].period.end
    revoked = [(e.at, p) for e in injector.evictions for p in e.pseudonyms]
    allowed = {p.serial for at, p in revoked if p.period.end > at} | {
        e.ltc for e in injector.evictions
    }
    slow = sum(seconds > RECOVERY for seconds in injector.recoveries)
    ltca, pca = _everything_kept(site, "ltca"), _everything_kept(site, "pca")
    return {
        "1 one identity at a time": _one_identity(sent, read),
        "2 a ticket is spent once": Rule(len(sent), len(sent) - len({d.ticket for d in sent})),
        "3 a lost answer strands nobody": Rule(
            traffic.acquisitions + len(traffic.stranded), len(traffic.stranded), traffic.stranded
        ),
        "4 stored before returned": Rule(len(kept), lost),
        "4 resolved to its vehicle": _count(
            _resolve(site, read[d.pseudonyms[0]]) == d.vehicle for d in sample
        ),
        "5 the LTCA knows no pseudonym": _count(
            read[d.pseudonyms[0]].serial.hex() not in ltca for d in sample
        ),
        "6 the PCA knows no vehicle": _count(
            form not in pca for form in (ID_PREFIX, ID_PREFIX.encode().hex())
        ),
        "7 a pseudonym says nothing else": _count(_is_plain(site, p) for p in read.values()),
        "8 the past stays private": _count(serial in allowed for serial in injector.listed),
        "9 roles do not cross": _count([_refuses_a_ticket_of_the_ra(site)]),
        "10 no credential outlives its issuer": _count(
            p.period.end <= issuer_end for p in read.values()
        ),
        "11 all works again within a minute": Rule(
            len(injector.recoveries), max(slow, len(injector.late)), injector.late
        ),
        "12 a published revocation stays": Rule(injector.looks, injector.undone),
        "13 every request is answered": Rule(
            traffic.tally["requests"], traffic.tally["unanswered"]
        ),
        "the audit logs are whole": _count(map(_log_is_whole, site.nodes.values())),
    }


def _count(holds: Iterable[bool]) -> Rule:
    results = list(holds)
    return Rule(len(results), results.count(False))


def _one_identity(sent: Iterable[Delivery], read: dict[bytes, Pseudonym]) -> Rule:
    by_vehicle = defaultdict[str, list[Period]](list)
    for delivery in sent:
        by_vehicle[delivery.vehicle] += [read[each].period for each in delivery.pseudonyms]
    pairs = (pair for periods in by_vehicle.values() for pair in pairwise(sorted(periods)))
    return _count(not first.overlaps(second) for first, second in pairs)


def _unstored(site: Site, kept: list[Delivery], read: dict[bytes, Pseudonym]) -> int:
    # Live before archived, since records move meanwhile. The archive has the first 8 bytes as keys.
    live = site.query("pca", "SELECT serial FROM pca_pseudonym")
    serials = {bytes(serial) for (serial,) in live}
    heads = site.query("pca", "SELECT int8send(head) FROM pca_archivedserial")
    serials |= {bytes(head) for (head,) in heads}
    names = dict(site.query("ltca", "SELECT id, identifier FROM vehicles_vehicle"))
    holders = dict(site.query("ltca", "SELECT jws, vehicle_id FROM ltca_ticket"))
    keys = site.query("ltca", "SELECT int8send(key), shard FROM ltca_archivedticket")
    holders |= {bytes(key): vehicle for key, vehicle in keys}

    def holder(ticket: str) -> str | None:
        key = jws.read(ticket, Ticket).unverified.ik[:8]
        return names.get(holders.get(ticket) or holders.get(key))

    return sum(
        holder(d.ticket) != d.vehicle
        or any(serials.isdisjoint((read[p].serial, read[p].serial[:8])) for p in d.pseudonyms)
        for d in kept
    )


def _everything_kept(site: Site, name: str) -> str:
    """Its tables and its log. Without the copies of its peers' CRLs, which are public."""
    sql = "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
    tables = {table for (table,) in site.query(name, sql)} - {"authority_peercopy"}
    rows = (
        row for table in tables for (row,) in site.query(name, f"SELECT t::text FROM {table} t")
    )
    return "\n".join([*rows, site.nodes[name].log.read_text()])


def _is_plain(site: Site, pseudonym: Pseudonym) -> bool:
    with suppress(Refusal):  # unless it holds exactly what the profile allows
        site.directory.verify_pseudonym(pseudonym)
        start, length = pseudonym.period.start, pseudonym.period.length
        return (start % length, length) == (0, POLICY.pseudonym_lifetime)
    return False


def _log_is_whole(node: Node) -> bool:
    with suppress(SecmaceError):
        return bool(node.run("verify_audit"))
    return False


def _ra_key(site: Site) -> Signer:
    home = site.nodes["ra"].home
    return open_key(home, str(next(home.glob("keys/ra-*"))), None)


def _resolve(site: Site, pseudonym: Pseudonym) -> str:
    """As the RA would, with every IK checked."""
    key, ra = _ra_key(site), site.directory.find("ra").id
    link: resolution.Link | resolution.Identity = site.directory.verify_pseudonym(pseudonym)
    with suppress(SecmaceError):
        while not isinstance(link, resolution.Identity):
            authority, now = resolution.issuer_of(link), int(time.time())
            head: dict[str, Any] = {"iss": ra, "aud": authority.id, "case": str(uuid.uuid4())}
            head |= {"nonce": messages.new_nonce(), "time": now}
            order: resolution.Order
            if isinstance(link, VerifiedTicket):
                order = resolution.ResolveTicket(ticket=link.jws, **head)
            else:
                order = resolution.ResolvePseudonym(pseudonym=pseudonym.encoded, **head)
            body, path = messages.Wrapped(jws.sign(order, key)), f"/v1/ra/{order.KIND}"
            reply = post(HttpsTransport(), authority, path, body, messages.Wrapped, now)
            link = resolution.follow(link, reply.jws, site.directory)
        return link.vehicle_id
    return ""


def _refuses_a_ticket_of_the_ra(site: Site) -> bool:
    pca, rnd, now = site.directory.find("pca"), new_rnd(), int(time.time())
    cell, target = POLICY.cell(now), hide_target(pca.id, rnd)
    ra, ik = site.directory.find("ra").id, new_rnd()
    claims = Ticket(
        iss=ra, target=target, ik=ik, hops=ik, start=cell.start, end=cell.end, policy=POLICY
    )
    proven = [messages.ProvenKey(encode_key(SoftwareKey.generate().public_key), b"")]
    request = messages.PseudonymRequest(
        jws.sign(claims, _ra_key(site)), rnd, cell.start, cell.end, 120, proven, nonce=1, time=now
    )
    try:
        post(HttpsTransport(), pca, "/v1/pseudonyms", request, messages.PseudonymAnswer, now)
    except Refusal as refusal:
        return refusal.code == Code.UNTRUSTED
    return False
