"""The checks of `bench faults` and `bench storage` can fail: here they judge a broken product."""

import json
import os
from base64 import b64encode, urlsafe_b64encode

import pytest

from evaluation.bench import faults, storage
from evaluation.bench.faults import decisions, evictions, leaks, site, traffic
from evaluation.bench.faults.rules import Rule, Verdict
from tests.faults.broken_product import start_nodes_broken
from vpki.errors import SecmaceError

# What the benchmark must say of each rule, for the bugs in `broken_product`.
SAID = {
    Rule.ONE_IDENTITY: ["two pseudonyms overlap", "the freeze lets"],
    Rule.SPENT_ONCE: ["one IK bought two"],
    Rule.NOBODY_STRANDED: ["will not say it again"],
    Rule.STORED: ["a record is missing"],
    Rule.RESOLVED: ["does not lead to its vehicle"],
    Rule.NO_PSEUDONYM_AT_LTCA: ["it has a key"],
    Rule.NO_TARGET_AT_LTCA: ["the rnd of a target", "the PCA beside a vehicle"],
    Rule.NO_VEHICLE_AT_PCA: ["the hash of an LTC"],
    Rule.PLAIN: ["the grid"],
    Rule.PAST_PRIVATE: ["a CRL lists one that"],
    Rule.ROLES: ["an RA's ticket got pseudonyms"],
    Rule.WITHIN_ISSUER: ["a pseudonym outlives"],
    Rule.RECOVERS: ["decisions-after-backup: gave up waiting for the evictions"],
    Rule.STAYS_REVOKED: ["an entry left its CRL"],
    Rule.ANSWERED: ["a request got no answer"],
    Rule.NOT_HELD_UP: ["the evictions to reach the CRLs"],
    Rule.STAYS_TAKEN_AWAY: ["a suspended vehicle renews"],
    Rule.AUDIT_WHOLE: ["the log of ltca is broken"],
}


@pytest.fixture(scope="module")
def report(tmp_path_factory, postgres):
    check = decisions.Decisions.check_and_enter_again

    def lose_patience(self):
        """At the last fault, after which the CRL never recovers."""
        patch.setattr(evictions, "RECOVERY", 8)
        check(self)

    with pytest.MonkeyPatch.context() as patch:
        start_nodes_broken(patch, tmp_path_factory.mktemp("broken"))
        # No bug needs these, and the nodes start sooner without them.
        patch.setattr(site.clocks, "find_library", lambda: None)
        patch.setattr(site.softhsm, "is_installed", lambda: False)
        patch.setattr(site.redis_server, "is_installed", lambda: False)
        patch.setattr(traffic, "PATIENCE", 20)
        patch.setattr(decisions.Decisions, "check_and_enter_again", lose_patience)
        return faults.run(quick=True, out=tmp_path_factory.mktemp("out"))


@pytest.mark.parametrize("rule", Rule, ids=lambda rule: rule.name.lower())
def test_a_product_that_breaks_a_rule_is_found_out(report, rule):
    score = report["rules"][rule]
    unsaid = [text for text in SAID[rule] if not any(text in note for note in score["notes"])]
    assert not unsaid, json.dumps(report, indent=2)
    assert 0 < score["broken"] < report["violations"]


def test_a_rule_with_no_checks_does_not_pass():
    verdict = Verdict()
    for rule in Rule:
        verdict.check_each(rule, [True] * (rule is not Rule.ROLES), "")
    report = verdict.report()
    assert (report["violations"], report["rules_not_checked"]) == (1, [Rule.ROLES])


@pytest.mark.parametrize("length", [16, 17, 18, 32])
def test_a_secret_is_found_in_each_form_in_which_a_node_writes_bytes(length):
    secret, other = os.urandom(length), os.urandom(length)
    claims = urlsafe_b64encode(b'{"rnd":"%s"}' % b64encode(secret)).rstrip(b"=")
    inside = b64encode(b"\1" + secret + b"\2")
    for form in (secret, secret.hex().upper().encode(), inside, b'{"jws":"e30.%s.e30"}' % claims):
        for before in range(8):
            text = leaks.unfold(b" " * before + form)
            assert leaks.find([secret, other], [b"first", text]) == {secret}


def test_an_archive_that_cannot_be_read_back_gets_no_figure(monkeypatch, tmp_path):
    start_nodes_broken(monkeypatch, tmp_path)
    (tmp_path / "only-the-archive").touch()
    with pytest.raises(SecmaceError, match="does not give back"):
        storage.run(quick=True)
