"""The standard's response codes, and which of them each refusal becomes."""

from enum import IntEnum

from vpki.errors import Code, Refusal

# The member of a refusal that holds its response code, where its `Code` does not decide that.
RESPONSE = "etsi_response"


class EnrolmentCode(IntEnum):
    OK = 0
    CANT_PARSE = 1
    BAD_CONTENT_TYPE = 2
    UNKNOWN_ITS = 6
    INVALID_SIGNATURE = 7
    BAD_ITS_STATUS = 9
    INCOMPLETE_REQUEST = 10
    DENIED_PERMISSIONS = 11
    INVALID_KEYS = 12
    DENIED_REQUEST = 13


class AuthorizationCode(IntEnum):
    OK = 0
    CANT_PARSE = 1
    BAD_CONTENT_TYPE = 2
    KEYS_DONT_MATCH = 6
    INCOMPLETE_REQUEST = 7
    OUT_OF_SYNC_REQUEST = 9
    UNKNOWN_EA = 10
    INVALID_EA = 11
    DENIED_PERMISSIONS = 12
    CANT_REACH_EA = 13
    EA_CANT_PARSE = 14
    EA_BAD_CONTENT_TYPE = 15
    EA_DECRYPTION_FAILED = 18
    INVALID_AA = 19
    INVALID_AA_SIGNATURE = 20
    WRONG_EA = 21
    UNKNOWN_ITS = 22
    INVALID_SIGNATURE = 23
    EA_DENIED_PERMISSIONS = 25
    DENIED_TOO_MANY_CERTS = 26


# An AA passes on its EA's codes 1 to 13 as 14 to 26.
_PASSED_ON, _EA_DENIED_REQUEST = 13, 14


DECRYPTION_FAILED = 5  # in both lists

_E, _A = EnrolmentCode, AuthorizationCode
_UNREADABLE = (Code.MALFORMED, Code.UNSUPPORTED, Code.TOO_LARGE, Code.TOO_MANY)
_AT_ENROLMENT: dict[str, int] = {
    **dict.fromkeys(_UNREADABLE, _E.CANT_PARSE),
    **dict.fromkeys((Code.REVOKED, Code.SUSPENDED, Code.EXPIRED), _E.BAD_ITS_STATUS),
    Code.WRONG_MEDIA_TYPE: _E.BAD_CONTENT_TYPE,
    Code.NOT_FOUND: _E.UNKNOWN_ITS,
    Code.BAD_SIGNATURE: _E.INVALID_SIGNATURE,
    Code.NOT_PERMITTED: _E.DENIED_PERMISSIONS,
    Code.WRONG_CURVE: _E.INVALID_KEYS,
}
_AT_AUTHORIZATION: dict[str, int] = {
    **dict.fromkeys(_UNREADABLE, _A.CANT_PARSE),
    Code.WRONG_MEDIA_TYPE: _A.BAD_CONTENT_TYPE,
    Code.BAD_PROOF: _A.KEYS_DONT_MATCH,
    Code.BAD_SIGNATURE: _A.INVALID_SIGNATURE,
}
_AT_VALIDATION: dict[str, int] = {
    **dict.fromkeys(_UNREADABLE, _A.EA_CANT_PARSE),
    Code.WRONG_MEDIA_TYPE: _A.EA_BAD_CONTENT_TYPE,
    Code.BAD_PROOF: _A.EA_DECRYPTION_FAILED,
    Code.WRONG_TARGET: _A.WRONG_EA,
    Code.NOT_FOUND: _A.UNKNOWN_ITS,
    Code.BAD_SIGNATURE: _A.INVALID_SIGNATURE,
    Code.CLOCK_SKEW: _A.OUT_OF_SYNC_REQUEST,
    Code.OVERLAP: _A.DENIED_TOO_MANY_CERTS,
    Code.RATE_LIMITED: _A.DENIED_TOO_MANY_CERTS,
}


def refusal_as(response: int, code: str, detail: str) -> Refusal:
    return Refusal(code, detail, **{RESPONSE: int(response)})


def enrolment_code(refusal: Refusal) -> int:
    return _stated(refusal) or _AT_ENROLMENT.get(refusal.code, _E.DENIED_REQUEST)


def authorization_code(refusal: Refusal) -> int:
    """For what the AA refuses."""
    return _stated(refusal) or _AT_AUTHORIZATION.get(refusal.code, _A.DENIED_PERMISSIONS)


def validation_code(refusal: Refusal) -> int:
    """What the AA tells a station when its EA refuses."""
    return _stated(refusal) or _AT_VALIDATION.get(refusal.code, _A.EA_DENIED_PERMISSIONS)


def code_for_aa(refusal: Refusal) -> int:
    """What an EA tells another maker's AA."""
    if (stated := _stated(refusal)) == DECRYPTION_FAILED:
        return stated
    if refusal.code in (Code.POLICY, Code.OUTLIVES_ISSUER, Code.UNAVAILABLE):
        return _EA_DENIED_REQUEST
    code = validation_code(refusal)
    return code - _PASSED_ON if code > _PASSED_ON else _EA_DENIED_REQUEST


def passed_on(code: int) -> int:
    """What an AA tells a station when another maker's EA has answered with `code`."""
    return code + _PASSED_ON if code < _EA_DENIED_REQUEST else _A.EA_DENIED_PERMISSIONS


def _stated(refusal: Refusal) -> int:
    stated = refusal.extra.get(RESPONSE)  # which may have come from another node
    return stated if isinstance(stated, int) and 0 < stated <= max(_A) else 0
