"""What the tests of issuance say again and again."""

import json
from contextlib import contextmanager
from itertools import pairwise

import pytest

from evaluation.bench.faults.cheating import flip_s as flip_s
from tests.support.tables import tables
from vpki.errors import Code, Refusal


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


def assert_disjoint(periods):
    for first, second in pairwise(sorted(periods)):
        assert first.end <= second.start, f"{first} overlaps {second}"
