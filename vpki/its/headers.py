"""The rarer fields of a message's header, and the rules for an application's message.

Those are IEEE 1609.2's, and for Europe's services the profiles of ETSI TS 103 097, clause 7.1.
"""

from typing import NamedTuple

from vpki.errors import Code, Refusal
from vpki.its import oer
from vpki.its.curves import read_encryption_key

CAM, DENM = 36, 37
_EUROPEAN = frozenset({CAM, DENM, 137, 138, 139, 140, 141, 637, 638, 639})
# The optional fields of HeaderInfo, and then its additions.
GENERATED, EXPIRES, LOCATION, _LEARNING, _MISSING_CRL, _KEY = 0x40, 0x20, 0x10, 0x08, 0x04, 0x02
_INLINE_REQUEST, _REQUESTED_CERTIFICATE, _FUNCTION = range(3)


class Extras(NamedTuple):
    wanted: tuple[bytes, ...] = ()  # inlineP2pcdRequest: the HashedId3 of unknown certificates
    offered: bytes = b""  # requestedCertificate: a CA's, for whoever has asked
    function: int | None = None  # pduFunctionalType
    learning_request: bool = False
    missing_crl: bool = False

    @classmethod
    def read(cls, reader: oer.Reader, flags: int) -> "Extras | None":
        """All that follows the location."""
        if flags & _LEARNING:
            reader.take(3)
        if flags & _MISSING_CRL:
            inner = reader.preamble(1)
            reader.take(5)
            reader.skip_extensions(inner)
        if flags & _KEY:
            if reader.choice(2, "encryption key") == 0:
                read_encryption_key(reader)
            else:
                reader.choice(1, "symmetric key")
                reader.take(16)
        added = reader.extensions() if flags & oer.EXTENDED else {}
        if not (added or flags & (_LEARNING | _MISSING_CRL)):
            return None
        return cls(
            _read_wanted(added[_INLINE_REQUEST]) if _INLINE_REQUEST in added else (),
            added.get(_REQUESTED_CERTIFICATE, b""),
            int.from_bytes(added[_FUNCTION]) if _FUNCTION in added else None,
            bool(flags & _LEARNING),
            bool(flags & _MISSING_CRL),
        )

    def encode(self) -> bytes:
        """Only `wanted` and `offered`.

        With a bitmap of two additions, as in the schema of 2017: stacks that are built on that
        one encode the header anew before they hash it.
        """
        added = (oer.items(self.wanted) if self.wanted else b"", self.offered)
        bitmap = sum(0x80 >> place for place, value in enumerate(added) if value)
        return oer.octets(bytes([6, bitmap])) + b"".join(oer.octets(x) for x in added if x)


def check_header(
    psid: int, location: object, carries_certificate: bool, extras: Extras | None
) -> None:
    if psid == DENM and location is None:
        raise Refusal(Code.MALFORMED, "a DENM must have a generationLocation")
    if psid == DENM and not carries_certificate:
        raise Refusal(Code.MALFORMED, "a DENM must carry its certificate, and not its digest")
    if extras is None:
        return
    if extras.function is not None:
        detail = (
            f"the message has the pduFunctionalType {extras.function}: it is for no application"
        )
        raise Refusal(Code.NOT_PERMITTED, detail)
    if extras.learning_request and extras.wanted:
        detail = "the message has both a p2pcdLearningRequest and an inlineP2pcdRequest"
        raise Refusal(Code.MALFORMED, detail)
    if psid in _EUROPEAN and (extras.learning_request or extras.missing_crl):
        field = "p2pcdLearningRequest" if extras.learning_request else "missingCrlIdentifier"
        raise Refusal(Code.MALFORMED, f"ETSI TS 103 097 allows no {field} under PSID {psid}")


def _read_wanted(encoded: bytes) -> tuple[bytes, ...]:
    reader = oer.Reader(encoded, "request for certificates", len(encoded))
    wanted = reader.items(lambda each: each.take(3))
    reader.finish()
    return wanted
