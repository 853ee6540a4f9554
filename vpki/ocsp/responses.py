"""Writing and checking OCSP responses, which the CA signs with its own key."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Literal, NamedTuple

from cryptography import x509
from cryptography.hazmat import asn1
from cryptography.x509 import ocsp
from cryptography.x509.oid import SignatureAlgorithmOID

from vpki.encoding import der
from vpki.errors import BadAnswer, Refusal
from vpki.keys import Signer, require_p256, verify_signature
from vpki.ocsp.requests import Request, encode_nonce, read_request
from vpki.period import show_time
from vpki.x509.crl import REASON_CODES, check_reason


class Status(NamedTuple):
    state: Literal["good", "revoked", "unknown"]
    revoked_at: int = 0
    reason: int = 0  # RFC 5280, section 5.3.1


GOOD = Status("good")
UNKNOWN = Status("unknown")

MALFORMED_REQUEST = der.sequence(der.enumerated(1))
INTERNAL_ERROR = der.sequence(der.enumerated(2))
TRY_LATER = der.sequence(der.enumerated(3))
UNAUTHORIZED = der.sequence(der.enumerated(6))

_SUCCESSFUL = der.enumerated(0)
_BASIC_RESPONSE = asn1.encode_der(x509.ObjectIdentifier("1.3.6.1.5.5.7.48.1.1"))
_PLAIN_STATES = {"good": b"\x80\x00", "unknown": b"\x82\x00"}


def build_response(
    request: Request,
    statuses: Sequence[Status],
    issuer: x509.Certificate,
    signer: Signer,
    now: int,
    next_update: int,
) -> bytes:
    """`statuses` follows `request.certificates`. One of another issuer must be `UNKNOWN`."""
    produced = der.generalized_time(now)
    times = produced + der.explicit(0, der.generalized_time(next_update))

    @cache
    def frame(length: int, status: Status) -> tuple[bytes, bytes]:
        """What goes before and after an id of this length."""
        after = _encode_status(status) + times
        return der.sequence(bytes(length), after)[: -length - len(after)], after

    answers = [
        certificate.encoded.join(frame(len(certificate.encoded), status))
        for certificate, status in zip(request.certificates, statuses, strict=True)
    ]
    extensions = b""
    if request.nonce is not None:
        extensions = der.explicit(1, encode_nonce(request.nonce, bare=request.bare_nonce))
    to_be_signed = der.sequence(_responder(issuer), produced, der.sequence(*answers), extensions)
    basic = der.octets(der.signed(to_be_signed, signer.sign(to_be_signed)))
    return der.sequence(_SUCCESSFUL, der.explicit(0, der.sequence(_BASIC_RESPONSE, basic)))


@lru_cache(maxsize=64)
def _responder(issuer: x509.Certificate) -> bytes:
    """By name: GnuTLS looks for the signer among its trusted certificates by nothing else."""
    return der.explicit(1, issuer.subject.public_bytes())


def _encode_status(status: Status) -> bytes:
    if status.state != "revoked":
        return _PLAIN_STATES[status.state]
    reason = der.explicit(0, der.enumerated(status.reason)) if check_reason(status.reason) else b""
    return der.explicit(1, der.generalized_time(status.revoked_at) + reason)


def read_response(
    encoded: bytes, request_der: bytes, issuer: x509.Certificate, now: int, skew: int
) -> list[Status]:
    """The status of each certificate of the request, in its order. Raises `BadAnswer`."""
    request = read_request(request_der)
    try:
        response = ocsp.load_der_ocsp_response(bytes(encoded))
        _check_signature(response, issuer)
        _check_extensions(response, request)
        answers: dict[tuple[bytes, bytes, bytes], Status] = {}
        for single in response.responses:
            _check_freshness(single, now, skew)
            serial, status = der.minimal_bytes(single.serial_number), _read_status(single)
            key = single.issuer_name_hash, single.issuer_key_hash, serial
            if answers.setdefault(key, status) != status:
                raise BadAnswer(f"the OCSP response contradicts itself about {serial.hex()}")
    except Refusal as refusal:
        raise BadAnswer(refusal.detail) from refusal
    except der.PARSE_ERRORS as error:
        raise BadAnswer("the OCSP response is not valid DER for one") from error
    try:
        return [
            answers[c.issuer_name_hash, c.issuer_key_hash, c.serial] for c in request.certificates
        ]
    except KeyError as error:
        raise BadAnswer(f"the OCSP response leaves out {error.args[0][-1].hex()}") from error


def _check_signature(response: ocsp.OCSPResponse, issuer: x509.Certificate) -> None:
    if response.response_status is not ocsp.OCSPResponseStatus.SUCCESSFUL:
        words = response.response_status.name.lower().replace("_", " ")
        raise BadAnswer(f'the OCSP responder answered "{words}"')
    if response.signature_algorithm_oid != SignatureAlgorithmOID.ECDSA_WITH_SHA256:
        raise BadAnswer("the OCSP response is not signed by ECDSA with SHA-256")
    key = require_p256(issuer.public_key())
    verify_signature(key, response.signature, response.tbs_response_bytes, "the OCSP response")


def _check_extensions(response: ocsp.OCSPResponse, request: Request) -> None:
    nonce = None
    for extension in response.extensions:
        if isinstance(extension.value, x509.OCSPNonce):
            nonce = extension.value.nonce
        elif extension.critical:
            oid = extension.oid.dotted_string
            raise BadAnswer(f"the OCSP response has an unsupported critical extension, {oid}")
    if request.nonce is not None and nonce != request.nonce:
        raise BadAnswer("the OCSP response does not echo the nonce, so it may be a replay")


def _check_freshness(single: ocsp.OCSPSingleResponse, now: int, skew: int) -> None:
    made = single.this_update_utc
    if made.timestamp() > now + skew:
        when = show_time(int(made.timestamp()))
        raise BadAnswer(f"the OCSP response is dated in the future, {when}")
    # Without nextUpdate, newer information is always to be had (section 4.2.2.1).
    until = (single.next_update_utc or made).timestamp()
    if until < now - skew:
        raise BadAnswer(f"the OCSP response is stale since {show_time(int(until))}")


def _read_status(single: ocsp.OCSPSingleResponse) -> Status:
    if revoked := single.revocation_time_utc:
        reason = single.revocation_reason or x509.ReasonFlags.unspecified
        return Status("revoked", int(revoked.timestamp()), REASON_CODES[reason])
    return GOOD if single.certificate_status is ocsp.OCSPCertStatus.GOOD else UNKNOWN
