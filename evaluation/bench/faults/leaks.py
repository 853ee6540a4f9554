"""Rules 5 and 6: searching all that a node was sent, stored or logged for what it must not know."""

import re
import sys
from base64 import urlsafe_b64decode
from collections.abc import Collection, Iterable, Iterator

from cryptography import x509

from evaluation.bench.faults.rules import Rule, Verdict
from evaluation.bench.faults.site import Site
from evaluation.bench.faults.traffic import ID_PREFIX
from evaluation.bench.faults.wiretap import Record
from vpki.formats.base import Pseudonym
from vpki.keys import encode_key, jws
from vpki.protocol.tickets import Ticket
from vpki.x509.certificates import fingerprint, key_of, serial_bytes

_BASE64 = re.compile(rb"[A-Za-z0-9+/_-]{20,}")
_HEX = re.compile(rb"(?:[0-9a-fA-F]{2}){12,}")
_WORD, _TAIL = 8, 15


def check(
    site: Site,
    record: Record,
    pseudonyms: Collection[Pseudonym],
    public: set[bytes],
    verdict: Verdict,
) -> None:
    """`public` are the serials that a CRL has listed."""

    def search(rule: Rule, texts: Iterable[bytes], **secrets: Iterable[bytes]) -> None:
        wanted = {each: kind for kind, values in secrets.items() for each in values}
        found = find(wanted.keys() - public, texts)
        verdict.add(rule, len(wanted), [f"it has {wanted[x].replace('_', ' ')}" for x in found])

    at_ltca, pca = list(_all_at(site, record, "ltca")), site.directory.find("pca")
    everything = [text for _, text in at_ltca]
    serials, keys = (p.serial for p in pseudonyms), (p.key for p in pseudonyms)
    search(Rule.NO_PSEUDONYM_AT_LTCA, everything, a_serial=serials, a_key=keys)
    search(
        Rule.NO_TARGET_AT_LTCA, everything, the_rnd_of_a_target=(d.rnd for d in record.deliveries)
    )
    # It knows its PCA as a peer, but never in one breath with a vehicle.
    own = ("request", "ltca_", "vehicles_")
    about = (text for at, text in at_ltca if at.startswith(own) or ID_PREFIX.encode() in text)
    marks = pca.id.encode(), bytes.fromhex(pca.id), pca.url.encode()
    unnamed = (not any(mark in text for mark in marks) for text in about)
    verdict.check_each(Rule.NO_TARGET_AT_LTCA, unnamed, "it has the PCA beside a vehicle")
    claims = (jws.read(answer.ticket, Ticket).unverified for answer in record.tickets)
    targets = list({each.ik: each.target for each in claims}.values())
    verdict.check(Rule.NO_TARGET_AT_LTCA, len(set(targets)) == len(targets), "a target repeats")

    ltcs = [x509.load_der_x509_certificate(each) for each in record.ltcs]
    search(
        Rule.NO_VEHICLE_AT_PCA,
        (text for _, text in _all_at(site, record, "pca")),
        the_name_of_a_vehicle=map(str.encode, record.enrolment_tokens),
        an_enrolment_token=map(str.encode, record.enrolment_tokens.values()),
        the_serial_of_an_LTC=map(serial_bytes, ltcs),
        the_hash_of_an_LTC=map(fingerprint, record.ltcs),
        the_key_of_an_LTC=(encode_key(key_of(each)) for each in ltcs),
        the_rnd_of_an_IK=(answer.rnd for answer in record.tickets),
    )


def find(secrets: Iterable[bytes], texts: Iterable[bytes]) -> set[bytes]:
    """Those whose last 15 bytes occur, which must be random.

    Wherever they lie, they cover one whole 8-byte word of the text. So one pass finds them all.
    """
    whole, by_word = b"\n".join(texts), dict[int, bytes]()
    for secret in secrets:
        for start in range(len(secret) - _TAIL, len(secret) - _WORD + 1):
            by_word[int.from_bytes(secret[start : start + _WORD], sys.byteorder)] = secret
    words = memoryview(whole)[: len(whole) - len(whole) % _WORD].cast("Q")
    likely = {by_word[word] for word in filter(by_word.__contains__, words)}
    return {secret for secret in likely if secret[-_TAIL:] in whole}


def unfold(text: bytes, depth: int = 3) -> bytes:
    """The text, and then what each run of hex or base64 in it stands for, as in a JWS in JSON."""
    inner = [bytes.fromhex(run.decode()) for run in _HEX.findall(text)]
    inner += [urlsafe_b64decode(run + b"A" * (-len(run) % 4)) for run in _BASE64.findall(text)]
    if not inner:
        return text
    rest = b"\n".join(inner)
    return b"\n".join([text, unfold(rest, depth - 1) if depth > 1 else rest])


def _all_at(site: Site, record: Record, name: str) -> Iterator[tuple[str, bytes]]:
    """Each request, row and line of its logs, with where it is."""
    url = site.deployment.urls[name]
    yield from (("request", unfold(shown)) for to, shown in record.sent if to.startswith(f"{url}/"))
    yield from (("log", unfold(line)) for line in site.log_of(name).splitlines())
    tables = site.query(name, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
    for (table,) in tables:
        for row in site.query(name, f"SELECT * FROM {table}"):
            values = (bytes(v) if isinstance(v, memoryview) else str(v).encode() for v in row)
            yield table, unfold(b" ".join(values))
