"""Hash-based CRLs, and the permission to sign them."""

from dataclasses import dataclass

from vpki.errors import Code, Refusal
from vpki.its import oer
from vpki.its.certificates import MAX_CERTIFICATE_BYTES, Certificate
from vpki.its.messages import SignedData, decode_signed_data, sign_data
from vpki.its.permissions import AppPermission
from vpki.its.times import from_time32, to_time32
from vpki.keys import Signer
from vpki.revocation import Crl, CrlEntry

CRL_PSID = 256
# Each key of a PCA is the CRACA of its own pseudonyms, with one series.
CRL_SERIES = 1
MAX_CRL_BYTES = 64 * 1024 * 1024

_VERSION = 1
_IS_CRACA, _ISSUER_IS_CRACA = 0, 1
CRL_PERMISSION = AppPermission(
    CRL_PSID, opaque=bytes([0, _VERSION, _IS_CRACA]) + oer.items([CRL_SERIES.to_bytes(2)])
)


@dataclass(frozen=True, slots=True)
class CrlContents:
    """A CRL, with the revocation authority (CRACA) and series for which it speaks."""

    craca_id: bytes
    series: int
    crl: Crl


def sign_crl(crl: Crl, certificate: Certificate, signer: Signer) -> bytes:
    if not 0 <= crl.number <= 0xFFFF_FFFF:
        raise Refusal(Code.POLICY, f"an IEEE 1609.2 CRL's number has 32 bits; {crl.number} has not")
    if crl.next_update <= crl.this_update:
        raise Refusal(Code.POLICY, "a CRL's next update must come after its issue")
    if any(len(entry.identifier) != 10 for entry in crl.entries):
        raise Refusal(Code.MALFORMED, "an IEEE 1609.2 CRL lists hashes of 10 bytes")
    entries = [b"\0" + e.identifier + to_time32(e.expires).to_bytes(4) for e in crl.entries]
    contents = b"".join(
        [
            bytes([_VERSION]) + CRL_SERIES.to_bytes(2) + certificate.id,
            to_time32(crl.this_update).to_bytes(4) + to_time32(crl.next_update).to_bytes(4),
            b"\0",  # no priority
            oer.tag(crl.delta) + b"\0" + crl.number.to_bytes(4) + oer.items(entries),
        ]
    )
    encoded = sign_data(contents, CRL_PSID, None, certificate.encoded, signer)
    if len(encoded) > MAX_CRL_BYTES:
        raise Refusal(Code.TOO_LARGE, f"the CRL would be larger than {MAX_CRL_BYTES:,} bytes")
    return encoded


def decode_crl_envelope(encoded: bytes) -> SignedData:
    envelope = decode_signed_data(encoded, "CRL", MAX_CRL_BYTES)
    if envelope.psid != CRL_PSID:
        raise Refusal(Code.MALFORMED, f"a CRL is signed under PSID {CRL_PSID}, not {envelope.psid}")
    return envelope


def decode_crl_contents(payload: bytes) -> CrlContents:
    reader = oer.Reader(payload, "CRL's content", MAX_CRL_BYTES)
    if reader.byte() != _VERSION:
        raise reader.malformed(f"is not of version {_VERSION}")
    series, craca_id = reader.fixed(2), reader.take(8)
    issued, next_update = from_time32(reader.fixed(4)), from_time32(reader.fixed(4))
    if next_update <= issued:
        raise reader.malformed("has a next update that is not after its issue")
    priority = reader.preamble(2)
    if priority & 0x40:
        reader.byte()
    reader.skip_extensions(priority)
    kind = reader.choice(6, "CRL")
    if kind > 1:
        raise oer.unsupported("linkage-based CRLs are")
    flags, number = reader.preamble(1), reader.fixed(4)
    # A count that lies ends in "truncated": every entry consumes input.
    entries = [_read_entry(reader) for _ in range(reader.unsigned())]
    reader.skip_extensions(flags)
    reader.finish()
    return CrlContents(craca_id, series, Crl(number, issued, next_update, entries, kind == 1))


def _read_entry(reader: oer.Reader) -> CrlEntry:
    flags, fields = reader.preamble(1), reader.take(14)
    reader.skip_extensions(flags)
    return CrlEntry(fields[:10], 0, from_time32(int.from_bytes(fields[10:])))


def open_crl(envelope: SignedData, signer: Certificate) -> CrlContents:
    """Check that `signer` signed the CRL, and may do so for its CRACA and series."""
    if envelope.signer_id != signer.id:
        raise Refusal(Code.UNTRUSTED, f"the CRL is not from {signer}")
    envelope.verify(signer, "the CRL")
    contents = decode_crl_contents(envelope.payload)
    ssp = signer.permission(CRL_PSID).opaque or b""
    reader = oer.Reader(ssp, "permission to sign CRLs", MAX_CERTIFICATE_BYTES)
    flags, version, craca = reader.preamble(1), reader.byte(), reader.byte()
    series = reader.items(lambda r: r.fixed(2))
    reader.skip_extensions(flags)
    reader.finish()
    craca_id = {_IS_CRACA: signer.id, _ISSUER_IS_CRACA: signer.issuer_id}.get(craca)
    if version != _VERSION or contents.craca_id != craca_id or contents.series not in series:
        raise Refusal(
            Code.NOT_PERMITTED,
            f"{signer} may not sign CRLs of series {contents.series} for {contents.craca_id.hex()}",
        )
    return contents
