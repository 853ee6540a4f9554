"""A station's request for an enrolment credential."""

from dataclasses import dataclass

from vpki.errors import Code, Refusal
from vpki.etsi.certificates import REQUEST_PSID
from vpki.etsi.codes import EnrolmentCode, refusal_as
from vpki.etsi.content import (
    Attributes,
    Kind,
    decode_signed,
    open_content,
    read_format,
    read_keys,
    read_signed,
)
from vpki.etsi.encryption import MAX_REQUEST_BYTES
from vpki.its import oer
from vpki.its.curves import Key
from vpki.its.messages import SignedData


@dataclass(frozen=True, slots=True)
class EnrolmentRequest:
    """Its sender holds `key`. Who that is, `signed` has yet to prove."""

    its_id: bytes
    key: Key
    signed: SignedData  # by the canonical key as "self", or by the credential to renew


def read_enrolment_request(plaintext: bytes) -> EnrolmentRequest:
    signed = decode_signed(plaintext)
    outer = open_content(signed.payload, Kind.ENROLMENT_REQUEST)
    proof = read_signed(outer)
    outer.finish()

    inner = oer.Reader(proof.payload, "enrolment request", MAX_REQUEST_BYTES)
    flags, its_id = inner.preamble(1), inner.octets()
    read_format(inner)
    key, _ = read_keys(inner)
    psids = Attributes.read(inner).psids
    inner.skip_extensions(flags)
    inner.finish()

    proof.verify_as_self(key, "the proof of possession")
    if not (its_id and psids):
        detail = "the request has no id or no permissions"
        raise refusal_as(EnrolmentCode.INCOMPLETE_REQUEST, Code.MALFORMED, detail)
    if REQUEST_PSID not in psids:
        raise Refusal(Code.NOT_PERMITTED, f"an enrolment credential is for PSID {REQUEST_PSID}")
    return EnrolmentRequest(its_id, key, signed)
