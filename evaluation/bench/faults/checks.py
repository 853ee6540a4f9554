"""Each rule, against all that the vehicles received and all that the nodes kept."""

import random
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import pairwise

from cryptography import x509

from evaluation.bench.faults import cheating, leaks, orders
from evaluation.bench.faults.injecting import Injector
from evaluation.bench.faults.rules import Rule, Verdict
from evaluation.bench.faults.site import POLICY, Site
from evaluation.bench.faults.traffic import Traffic
from evaluation.bench.faults.wiretap import Delivery, Record, Tap
from evaluation.testbed import Node
from vpki.errors import Code, Refusal, SecmaceError
from vpki.formats.base import Pseudonym
from vpki.formats.registry import read_pseudonym
from vpki.hashes import hide_target, new_rnd
from vpki.keys import jws
from vpki.period import Period
from vpki.protocol.tickets import Ticket
from vpki.x509.certificates import period_of

_RESOLVED_ONE_IN, _FEWEST_RESOLVED = 100, 20


def try_the_limits(site: Site, traffic: Traffic, verdict: Verdict) -> None:
    """Rules 9 and 10 break only for a caller who asks for too much."""
    pca, rnd, ik = site.directory.find("pca"), new_rnd(), new_rnd()
    cell, ra = POLICY.cell(traffic.first), site.directory.find("ra").id
    claims = Ticket(
        iss=ra,
        target=hide_target(pca.id, rnd),
        ik=ik,
        hops=ik,
        policy=POLICY,
        start=cell.start,
        end=cell.end,
    )
    code = ""
    try:
        cheating.spend(site, Tap(Record(), "ra"), orders.sign(site, claims), rnd)
    except Refusal as refusal:
        code = refusal.code
    verdict.check(Rule.ROLES, code == Code.UNTRUSTED, f"an RA's ticket got {code or 'pseudonyms'}")

    cheater, ends = traffic.cheater(), [_end_of(site, name) for name in ("pca", "ltca")]
    site.let_ask_until(max(ends) + 2 * POLICY.refill_interval)
    cheater.acquire(POLICY.cell(min(ends) - POLICY.refill_interval))  # the last that it may have
    for end in ends:
        with suppress(Refusal):
            cheater.acquire(POLICY.cell(end))


def check_all(site: Site, traffic: Traffic, injector: Injector, verdict: Verdict) -> None:
    record, evictions = traffic.record, injector.evictions
    # An answer that is repeated is the same answer.
    sent = {(d.claims.ik, d.pseudonyms): d for d in reversed(record.deliveries)}.values()
    read = {each: read_pseudonym(each) for delivery in sent for each in delivery.pseudonyms}
    verdict.check_each(Rule.ONE_IDENTITY, _apart(sent, read), "two pseudonyms overlap")
    once = (count == 1 for count in Counter(d.claims.ik for d in sent).values())
    verdict.check_each(Rule.SPENT_ONCE, once, "one IK bought two sets of pseudonyms")
    verdict.add(Rule.NOBODY_STRANDED, record.tally["answers_lost"], traffic.stranded)
    unanswered = ["a request got no answer"] * record.tally["unanswered"]
    verdict.add(Rule.ANSWERED, record.tally["requests"], unanswered)

    # A restore forgets what was issued after its backup, and says so.
    lost = injector.going_back.forgotten
    kept = [d for d in sent if not any(a - 1 <= d.at <= b + 1 for a, b in lost)]
    verdict.check_each(Rule.STORED, _stored(site, kept, read), "a record is missing")
    sample = random.Random(0).sample(
        kept, min(len(kept), max(_FEWEST_RESOLVED, len(kept) // _RESOLVED_ONE_IN))
    )
    resolved = (orders.resolve(site, read[d.pseudonyms[0]]) == d.vehicle for d in sample)
    verdict.check_each(Rule.RESOLVED, resolved, "a pseudonym does not lead to its vehicle")

    leaks.check(site, record, read.values(), evictions.listed, verdict)
    plain = (_is_plain(site, each) for each in read.values())
    verdict.check_each(Rule.PLAIN, plain, "a pseudonym differs from the profile, or the grid")

    held = [(p.serial, p.period.end > e.at) for e in evictions.made for p in e.pseudonyms]
    if not all(valid for _, valid in held):  # or there was no past to list
        due = {serial for serial, valid in held if valid}.union(*(e.ltcs for e in evictions.made))
        ended = {p.serial: e.at - p.period.end for e in evictions.made for p in e.pseudonyms}
        for serial in evictions.listed:
            what = f"ended {ended.get(serial)} s before" if serial in ended else "was never due"
            verdict.check(Rule.PAST_PRIVATE, serial in due, f"a CRL lists one that {what}")

    tickets = (jws.read(answer.ticket, Ticket).unverified.period for answer in record.tickets)
    ltcs = (period_of(x509.load_der_x509_certificate(each)) for each in record.ltcs)
    for issuer, what, periods in (
        ("pca", "a pseudonym", (each.period for each in read.values())),
        ("ltca", "a ticket", tickets),
        ("ltca", "an LTC", ltcs),
    ):
        end = _end_of(site, issuer)
        within = (period.end <= end for period in periods)
        verdict.check_each(Rule.WITHIN_ISSUER, within, f"{what} outlives its issuer")
    for name, node in site.nodes.items():
        verdict.check(Rule.AUDIT_WHOLE, _log_is_whole(node), f"the log of {name} is broken")


def _end_of(site: Site, name: str) -> int:
    return site.directory.find(name).certificates[0].period.end


def _apart(sent: Iterable[Delivery], read: dict[bytes, Pseudonym]) -> Iterable[bool]:
    by_vehicle = defaultdict[str, list[Period]](list)
    for delivery in sent:
        by_vehicle[delivery.vehicle] += [read[each].period for each in delivery.pseudonyms]
    pairs = (pair for periods in by_vehicle.values() for pair in pairwise(sorted(periods)))
    return (not first.overlaps(second) for first, second in pairs)


def _stored(site: Site, kept: Collection[Delivery], read: dict[bytes, Pseudonym]) -> Iterable[bool]:
    # Live before archived, since records move meanwhile. The archive has the first 8 bytes as keys.
    live = site.query("pca", "SELECT serial FROM pca_pseudonym")
    heads = site.query("pca", "SELECT int8send(head) FROM pca_archivedserial")
    serials = {bytes(serial) for (serial,) in live + heads}
    names = dict(site.query("ltca", "SELECT id, identifier FROM vehicles_vehicle"))
    tickets = site.query("ltca", "SELECT ik, vehicle_id FROM ltca_ticket")
    tickets += site.query("ltca", "SELECT int8send(key), shard FROM ltca_archivedticket")
    holders = {bytes(key): names.get(vehicle) for key, vehicle in tickets}
    for each in kept:
        own = (read[pseudonym].serial for pseudonym in each.pseudonyms)
        holder = holders.get(each.claims.ik) or holders.get(each.claims.ik[:8])
        yield holder == each.vehicle and all(x in serials or x[:8] in serials for x in own)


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
