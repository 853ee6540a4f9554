"""What an AA asks an EA about a station, and its answer (ETSI TS 102 941, clause 6.2.3.4)."""

import hashlib
from typing import NamedTuple

from vpki.errors import BadAnswer, Code, Refusal
from vpki.etsi.authorization import SharedRequest, read_station_signature
from vpki.etsi.certificates import REQUEST_PSID
from vpki.etsi.content import Attributes, Kind, decode_signed, open_content
from vpki.etsi.encryption import ENCRYPTED, Encrypted, encrypt_to
from vpki.its import oer
from vpki.its.certificates import Certificate
from vpki.its.messages import SignedData, sign_data
from vpki.keys import Signer

# The bits by which an SSP lets its holder sign the request, and the response.
ASKS, ANSWERS = 0x20, 0x08


def may_sign(certificate: Certificate, bit: int) -> bool:
    ssps = (each.bitmap or b"" for each in certificate.permissions if each.psid == REQUEST_PSID)
    return any(len(ssp) > 1 and ssp[1] & bit for ssp in ssps)


class ValidationRequest(NamedTuple):
    signed: SignedData  # by the AA, and not yet verified
    shared: SharedRequest
    signature: bytes  # the station's, encrypted to the EA or not


def is_validation_request(plaintext: bytes) -> bool:
    try:
        return decode_signed(plaintext).payload.startswith(Kind.VALIDATION_REQUEST.header)
    except Refusal:
        return False


def read_validation_request(plaintext: bytes) -> ValidationRequest:
    signed = decode_signed(plaintext)
    reader = open_content(signed.payload, Kind.VALIDATION_REQUEST)
    flags, shared = reader.preamble(1), SharedRequest.read(reader)
    signature = read_station_signature(reader)
    reader.skip_extensions(flags)
    reader.finish()
    return ValidationRequest(signed, shared, signature)


class Question(NamedTuple):
    """An AA's request on its way."""

    body: bytes
    ea: Certificate
    key: bytes

    @classmethod
    def write(
        cls, shared: bytes, signature: bytes, ea: Certificate, aa: bytes, signer: Signer, now: int
    ) -> "Question":
        choice = oer.tag(0 if signature.startswith(ENCRYPTED) else 1)
        content = Kind.VALIDATION_REQUEST.header + b"\0" + shared + choice + signature
        body, key = encrypt_to(ea, sign_data(content, REQUEST_PSID, now, aa, signer, attach=False))
        return cls(body, ea, key)

    def read_answer(self, response: bytes) -> tuple[int, Attributes | None]:
        """The response code, and what the EA confirms if that is 0."""
        try:
            signed = decode_signed(Encrypted.decode(response).decrypt(self.key))
            signed.verify(self.ea, "its answer")
            reader = open_content(signed.payload, Kind.VALIDATION_RESPONSE)
            flags, request_hash, code = reader.preamble(2), reader.take(16), reader.byte()
            confirmed = Attributes.read(reader) if flags & 0x40 else None
            reader.skip_extensions(flags)
            reader.finish()
        except Refusal as refusal:
            raise BadAnswer(refusal.detail) from refusal
        if request_hash != hashlib.sha256(self.body).digest()[:16]:
            raise BadAnswer("its answer is to another request")
        if not code and confirmed is None:
            raise BadAnswer("its answer confirms nothing")
        return code, None if code else confirmed


def check_partner(certificate: Certificate, *, as_ea: bool) -> None:
    """That it is another maker's EA, or else AA."""
    role = "an EA" if as_ea else "an AA"
    if not certificate.grants or not may_sign(certificate, ANSWERS if as_ea else ASKS):
        what = "responses" if as_ea else "requests"
        detail = f"{certificate} is not that of {role}: it may not sign validation {what}"
        raise Refusal(Code.NOT_PERMITTED, detail)
    if as_ea and certificate.encryption_key is None:
        raise Refusal(Code.UNSUPPORTED, f"{certificate} has no encryption key")
