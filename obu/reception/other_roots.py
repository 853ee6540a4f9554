"""The roots of other PKIs, under which this unit also believes messages."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from obu.clocks import Clock
from obu.reception.verified import VerifiedMessage, new_verified
from obu.store import Store
from obu.store.records import OtherPkis
from vpki.encoding.pem import read_binary
from vpki.formats.base import Pseudonym
from vpki.its.certificates import Certificate, decode_certificate
from vpki.its.curves import NEIGHBOURS, load_key
from vpki.its.messages import SIGNED, SignedData, decode_signed_data
from vpki.its.verification import Verifier
from vpki.kinds.presets import likely_kind
from vpki.other_pkis import describing
from vpki.other_pkis.holdings import Holdings, name_of
from vpki.other_pkis.taking import take
from vpki.other_pkis.updating import Updating
from vpki.profile import Permission
from vpki.transport import Transport


class _Heard(NamedTuple):
    pseudonym: Pseudonym
    ca: str
    kind: str
    permissions: tuple[Permission, ...]
    root: str
    listed_until: float


def read_with_signer(encoded: bytes, signer: bytes | None) -> SignedData:
    """`signer` is the certificate that it names by digest, or a message that carries that."""
    data = decode_signed_data(encoded if encoded[:2] == SIGNED else read_binary(encoded))
    if signer is None or data.certificates:
        return data
    named = read_binary(signer)
    carried = named.startswith(SIGNED) and decode_signed_data(named).certificates
    certificate = carried[0] if carried else decode_certificate(named)
    return replace(data, certificates=(certificate,) * (certificate.id == data.signer_id))


class OtherVerifier:
    def __init__(self, encoded: bytes) -> None:
        self.encoded, self.held = encoded, Holdings.decode(encoded)
        roots = self.held.roots.values()
        self.verifier = Verifier(
            anchors=[root.certificate.encoded for root in roots],
            certificates=[x.certificate.encoded for r in roots for x in r.entries if x.certificate],
            crls=[root.files.crl for root in roots if root.files.crl],
        )
        self._heard: dict[bytes, _Heard] = {}

    def verify(self, data: SignedData, now: float, max_age: float) -> VerifiedMessage:
        found = self.verifier.verify_data(data, now, max_age)
        heard = self._heard.get(found.signer.encoded) or self._meet(found.chain, found.permissions)
        return new_verified(
            found.payload,
            found.time,
            heard.pseudonym,
            heard.ca,
            data.psid,
            found.crl_stale,
            now >= heard.listed_until,
            found.location,
            heard.kind,
            heard.permissions,
            found.region,
            found.region_unjudged,
            data.signer_id or b"",
            data.extras,
            heard.root,
        )

    def _meet(self, chain: tuple[Certificate, ...], permissions: tuple[Permission, ...]) -> _Heard:
        signer, root = chain[0], self.held.roots[chain[-1].id]
        key = load_key(signer.key).public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        period, issuer = signer.validity.period, signer.issuer_id or b""
        # It has no IK, so its hash gives it a serial.
        pseudonym = Pseudonym("ieee1609dot2", signer.encoded, key, period, signer.hash, issuer)
        until = root.manager.held.listed.next_update if root.manager else float("inf")
        ca = name_of(chain[min(1, len(chain) - 1)])
        heard = _Heard(pseudonym, ca, _kind(permissions), permissions, root.name, until)
        if len(self._heard) >= NEIGHBOURS:
            self._heard = {}
        self._heard[signer.encoded] = heard
        return heard


class OtherRoots:
    """`Obu.trust`. Only `update` makes a request."""

    def __init__(self, store: Store, clock: Clock, transport: Transport) -> None:
        self._store, self._clock, self._transport = store, clock, transport
        self._current: tuple[int, OtherVerifier | None] = -1, None

    def add(self, file: bytes, manager: bytes | None = None) -> None:
        """A trust list, a delta, a root's CRL, a link certificate or a root's certificate.

        A manager's first list needs that manager's certificate.
        """
        self._take(file, manager)

    def change(self, how: Callable[[Holdings], Holdings]) -> Holdings:
        """In one commit, or not at all."""
        with self._store.exclusive():
            old = self.held()
            if (new := how(old)).stored != old.stored:
                self._store.commit(OtherPkis("", new.encode()))
        return new

    def remove(self, name: str) -> str:
        """A manager with its list, or one root. Returns which it was."""
        with self._store.exclusive():
            held, what = self.held().without(name)
            self._store.commit(OtherPkis("", held.encode()))
        return what

    def update(self, mirror: str | None = None) -> list[str]:
        """Ask the addresses that the lists name, or `mirror`. Returns what has failed."""
        return Updating(self._transport, self._take, mirror).run(self.held())

    def summary(self) -> dict[str, list[describing.Summary]]:
        return describing.summarise(self.held(), self._clock())

    def held(self) -> Holdings:
        record = self._store.get(OtherPkis)
        return Holdings.decode(record.encoded if record else b"")

    def verifier(self, revision: int) -> OtherVerifier | None:
        """None if no other root is trusted."""
        seen, current = self._current
        if seen != revision:
            record = self._store.get(OtherPkis)
            if not (current and record and record.encoded == current.encoded):
                current = OtherVerifier(record.encoded) if record else None
            self._current = revision, current
        return current if current and current.held.roots else None

    def _take(self, file: bytes, manager: bytes | None = None) -> Holdings:
        return self.change(lambda held: take(held, file, self._clock(), manager))


_kind = lru_cache(maxsize=256)(likely_kind)
