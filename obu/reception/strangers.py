"""Saying why a message cannot be judged: it is another PKI's, or names its signer by digest."""

from contextlib import suppress

from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal
from vpki.its.messages import decode_signed_data
from vpki.its.pseudonyms import find_ik

ANOTHER_PKI = (
    "another PKI's message is verified after `secmace-obu trust add` and `trust update`, "
    "or with `secmace-obu verify --its-root FILE`"
)
GIVE_SIGNER = "`--signer FILE` takes it, or an earlier message that carried it"


def is_by_digest(refusal: Refusal) -> bool:
    return refusal.code == Code.UNTRUSTED and "only by digest" in refusal.detail


def explained(refusal: Refusal, encoded: bytes) -> Refusal:
    if is_by_digest(refusal):
        return Refusal(refusal.code, f"{refusal}: {GIVE_SIGNER}")
    if refusal.code not in (Code.MALFORMED, Code.WRONG_CURVE, Code.UNTRUSTED):
        return refusal
    try:
        certificates = decode_signed_data(read_binary(encoded)).certificates
    except Refusal:
        return refusal
    if not certificates:
        return refusal
    with suppress(Refusal):
        find_ik(certificates[0])
        if refusal.code != Code.UNTRUSTED:
            return refusal
        return Refusal(refusal.code, f"{refusal}; {ANOTHER_PKI}")
    return Refusal(
        Code.UNTRUSTED, f"its signer, {certificates[0]}, is no pseudonym of this PKI; {ANOTHER_PKI}"
    )
