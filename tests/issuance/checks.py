"""What the tests of issuance say again and again."""

import json
from contextlib import contextmanager
from itertools import pairwise

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from jwt.utils import base64url_decode, base64url_encode

from tests.support.tables import tables
from vpki.errors import Code, Refusal

_ORDER = ec.SECP256R1().group_order


@contextmanager
def refused(code, cause=None):
    """The block ends in this refusal, and changes nothing."""
    before = tables("ltca_", "pca_", "vehicles_")
    with pytest.raises(Refusal, match=cause) as caught:
        yield caught
    assert caught.value.code == code, caught.value
    assert tables("ltca_", "pca_", "vehicles_") == before


def problem_in(response):
    assert response.headers["content-type"] == "application/problem+json"
    problem = json.loads(response.body)
    assert response.status == problem["status"] == Code(problem["code"]).status
    assert problem["type"] == f"urn:secmace:problem:{problem['code']}"
    assert problem["title"] and problem["detail"]
    return problem


def flip_s(token):
    """The same JWS under the other signature that anyone can make from it."""
    signed, _, encoded = token.rpartition(".")
    signature = base64url_decode(encoded)
    s = _ORDER - int.from_bytes(signature[32:])
    return f"{signed}.{base64url_encode(signature[:32] + s.to_bytes(32)).decode()}"


def assert_disjoint(periods):
    for first, second in pairwise(sorted(periods)):
        assert first.end <= second.start, f"{first} overlaps {second}"
