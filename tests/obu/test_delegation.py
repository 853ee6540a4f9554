import pytest

from vpki.errors import Code, Refusal
from vpki.keys import SoftwareKey
from vpki.period import DAY, Period
from vpki.x509 import delegation
from vpki.x509.certificates import issue_ca, issue_ltc, root_name, to_der
from vpki.x509.delegation import LIFETIME, delegate, require_delegated

NOW = 20_000 * DAY
TLS_KEY = SoftwareKey.generate().public_key


def vehicle():
    ca, key, period = SoftwareKey.generate(), SoftwareKey.generate(), Period(NOW, NOW + DAY)
    name = root_name("ca", ca.public_key)
    issuer = issue_ca(name, ca.public_key, period, None, ca, path_length=0)
    return issue_ltc("car", key.public_key, period, issuer, ca), key


def refusal(presented, ltc, now=NOW):
    with pytest.raises(Refusal) as caught:
        require_delegated(presented, ltc, now, 30)
    return caught.value.code


def test_a_delegation_holds_for_its_minutes_give_or_take_the_skew():
    ltc, key = vehicle()
    presented = delegate(ltc, key, TLS_KEY, NOW)
    for now in (NOW - 30, NOW + LIFETIME + 29):
        require_delegated(presented, ltc, now, 30)
    for now in (NOW - 31, NOW + LIFETIME + 30):
        assert refusal(presented, ltc, now) == Code.EXPIRED


def test_only_the_key_of_that_ltc_delegates():
    (ltc, _), (namesake, other_key) = vehicle(), vehicle()
    assert refusal(delegate(namesake, other_key, TLS_KEY, NOW), ltc) == Code.UNTRUSTED
    assert refusal(to_der(namesake), ltc) == Code.UNTRUSTED
    assert refusal(b"\x30\x00", ltc) == Code.MALFORMED


def test_a_long_delegation_is_refused(monkeypatch):
    ltc, key = vehicle()
    with monkeypatch.context() as patch:
        patch.setattr(delegation, "LIFETIME", LIFETIME + 1)
        presented = delegate(ltc, key, TLS_KEY, NOW)
    assert refusal(presented, ltc) == Code.UNTRUSTED
