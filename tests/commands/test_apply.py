import json
import re
from pathlib import Path

import pytest
from django.contrib.auth.models import User

from authority.federation import peers
from authority.models import Authority, Domain
from operations.configuration import settings_file
from operations.configuration.command_line import with_serve_defaults
from tests.commands.test_setting_up import assert_fails, everything
from tests.support.in_process import InProcessTransport
from tests.support.programs import CHECKOUT

MANUAL = (CHECKOUT / "docs/reference/node-file.md").read_text()
EXAMPLE = re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1].replace("localhost", "a.test")
PCA = '[authority.pca]\nrole = "pca"\ndomain = "north"\nurl = "https://a.test:8442"\n'
NOTHING = {"changed": [], "waiting": [], "kept": [], "passwords": {}}


@pytest.fixture
def apply(secmace, settings, monkeypatch):
    monkeypatch.setenv("SECMACE_HOME", str(settings.SECMACE_HOME))
    monkeypatch.setattr(peers, "transport", InProcessTransport())  # nothing answers

    def run(text):
        Path("node.toml").write_text(text)
        return secmace("apply node.toml")

    yield run
    settings_file.propose(None)


@pytest.fixture
def set_up(apply, secmace):
    apply(EXAMPLE)
    secmace("certify ltca.csr pca.csr ra.csr --root root")
    apply(EXAMPLE)


def test_it_says_what_it_waits_for_and_a_repeat_changes_nothing(apply, secmace):
    first = apply(EXAMPLE)
    assert [line.split(":")[0] for line in first["waiting"]] == ["ltca", "pca", "ra"]
    assert User.objects.get().check_password(first["passwords"]["ann"])
    before = everything()
    assert apply(EXAMPLE) == NOTHING | {"waiting": first["waiting"]}
    assert everything() == before

    secmace("certify ltca.csr --root root")
    assert len(apply(EXAMPLE)["waiting"]) == 4  # two certificates, and the LTCA's two peers
    secmace("certify pca.csr ra.csr --root root")
    assert apply(EXAMPLE)["waiting"] == []
    trusts = {a["name"]: sorted(a["trusts"]) for a in secmace("status")["authorities"]}
    assert trusts == {"ltca": ["pca", "ra"], "pca": ["ltca", "ra"], "ra": ["ltca", "pca"]}
    roles = secmace("operator list")["operators"]["ann"]
    assert sorted(roles) == ["auditor at ra", "ltca-operator at ltca"]
    before = everything()
    assert apply(EXAMPLE) == NOTHING
    assert everything() == before


def test_an_edit_is_applied_once_and_nothing_is_removed(set_up, apply):
    edited = EXAMPLE.replace('"pca", "ra"', '"pca"').replace(', "auditor at ra"', "")
    edited = (
        edited.replace("8443", "9443") + "[domain.north]\npseudonym_lifetime = 30\nltc_days = 9"
    )
    edited += "\nrevocation_operators = 2"
    outcome = apply(edited)
    assert len(outcome["changed"]) == 4 and Domain.objects.get().revocation_takes_two
    assert [line.split(";")[0] for line in outcome["kept"]] == [
        "the trust of ltca in ra",
        "the role auditor of ann at ra",
    ]
    assert "ra: an answer at its new URL, https://a.test:9443" in outcome["waiting"][0]
    domain = Domain.objects.get()
    assert (domain.schedule()[-1].policy.pseudonym_lifetime, domain.ltc_lifetime) == (30, 9 * 86400)
    assert apply(edited)["changed"] == []


def test_a_file_that_is_behind_set_url_does_not_move_it_back(set_up, secmace):
    assert secmace("set_url ra https://b.test --now")["former_urls"] == ["https://a.test:8443"]
    assert_fails(secmace, "apply node.toml", "it has moved from https://a.test:8443")


def test_it_finishes_a_rollover(set_up, apply, secmace):
    secmace("roll_key pca")
    assert "pca-2.pem" in apply(EXAMPLE)["waiting"][0]
    secmace("certify pca-2.csr --root root")
    assert "key 2 of pca" in apply(EXAMPLE)["changed"][0]


def test_a_lost_request_is_written_again_and_follows_the_url(apply):
    apply(PCA)
    Path("pca.csr").unlink()
    assert apply(PCA)["changed"] == ["Wrote the request pca.csr."]
    assert "Wrote the request pca.csr." in apply(PCA.replace("a.test", "b.test"))["changed"]
    assert Authority.objects.get().urls == ["https://b.test:8442"]
    assert len(list(Path("home/keys").iterdir())) == 1


def test_a_wait_that_runs_out_fails_and_still_gives_the_password(apply, secmace):
    Path("node.toml").write_text(EXAMPLE)
    outcome = secmace.run("apply node.toml --wait 1 --json")
    answer = json.loads(outcome.out)
    assert outcome.status == 1 and "still waiting for ltca: its certificate" in answer["error"]
    assert User.objects.get().check_password(answer["passwords"]["ann"])
    assert_fails(secmace, "apply node.toml --serve", "nothing can be served yet")


def test_the_file_may_come_from_any_editor(apply, secmace):
    apply(EXAMPLE)
    for encoding in ("utf-8-sig", "utf-16"):
        text = "# Grüße\n" + EXAMPLE.replace('role = "pca"', 'role = "PCA"')
        Path("node.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
        assert secmace("apply node.toml")["changed"] == []


def test_settings_are_stored_beside_a_persons_own_lines(apply, secmace, settings):
    Path("home/environment").write_text("SECMACE_RATE_BURST=7")
    odd = "a \"b\" $c \\ 'd'\\"
    table = f"[settings]\nSECMACE_LDAP_BIND_DN = {json.dumps(odd)}\nSECMACE_LDAP_CA = 'ca.pem'\n"
    apply(PCA + table + "[serve]\nworkers = 3\nlisten = ['pca=127.0.0.1:1']")
    settings_file.propose(None)
    assert settings_file.find_node()[1] == {
        "SECMACE_RATE_BURST": "7",
        "SECMACE_LDAP_BIND_DN": odd,
        "SECMACE_LDAP_CA": str(Path("ca.pem").absolute()),
        "SECMACE_SERVE_DEFAULTS": "--workers=3 --listen=pca=127.0.0.1:1",
    }
    apply(PCA)
    assert Path("home/environment").read_text() == "SECMACE_RATE_BURST=7\n"


def test_an_option_of_serve_replaces_its_defaults(settings):
    settings.SECMACE_SERVE_DEFAULTS = ["--listen=a=:1", "--listen", "a=:2", "--drain", "3"]
    assert with_serve_defaults(["--listen", "a=:3"]) == ["--drain", "3", "--listen", "a=:3"]


NEW = '\n[authority.new]\nrole = "pca"\ndomain = "north"\nurl = "https://a.test:9"\n'
MISTAKES = [
    ("", "describes no authority"),
    ("[authority", "not TOML"),
    ("a = " + "[" * 5000, "not TOML"),
    ("#" * 70_000, "larger than the limit"),
    (EXAMPLE + "[operators.bob]", "did you mean `operator`?"),
    ('[authority]\nrole = "pca"', "[authority.NAME]"),
    (PCA + "trust = []", "[authority.pca]: 'trust' is unknown; did you mean `trusts`?"),
    (PCA.replace('role = "pca"\n', ""), "it needs `role`"),
    (PCA.replace('= "pca"', '= "ca"'), "no such value as 'ca'"),
    (PCA.replace('= "pca"', '= "ra"'), "its role, pca, cannot change"),
    (PCA.replace("north", "south"), "its domain, north, cannot change"),
    (PCA.replace("https", "http"), "https://host"),
    (PCA.replace("8442", "8441"), "ltca already has that host and port"),
    (PCA + 'format = "ieee1609dot2"', "cannot change"),
    (PCA + 'pkcs11 = "pkcs11:token=t"', "roll_key pca --pkcs11"),
    (PCA + 'etsi_url = "http://a.test:7"', "roll_key pca --etsi-url"),
    (PCA + 'trusts = ["pca"]', "its own peer"),
    (PCA + 'trusts = ["https://a.test"]', "[peers]"),
    (PCA + '[peers]\nfar = "https://b.test"', "no authority's `trusts` names it"),
    (PCA + "[domain.north]", "belongs in the file that has the domain's LTCA"),
    (PCA + "[serve]\nconsole = 8000", "[serve]: Expected `str`"),
    (PCA + "[serve]\nconsole = 'here'", "not HOST:PORT"),
    (PCA + "[serve]\nlisten = ['0.0.0.0:1']", "NAME=HOST:PORT"),
    (PCA + "[settings]\nDATABSE_URL = 'x'", "did you mean `DATABASE_URL`?"),
    (PCA + "[settings]\nSECMACE_ROOT_PASSPHRASE = 'x'", "the root stays offline"),
    (PCA + '[settings]\nSECMACE_LDAP_URL = "a\\nb"', "a line of text"),
    (PCA + "[settings]\nSECMACE_CLOCK_SKEW = 9", "set otherwise in the environment"),
    (NEW, "this node hosts ltca, pca, ra"),
    (EXAMPLE + "[domain.north]\npseudonym_lifetime = 7", "does not divide"),
    (EXAMPLE + "[domain.north]\nmax_advance = '1h'", "Expected `int`"),
    (EXAMPLE + "superuser = true", "ann is not a superuser"),
    # These fail after a key has been made.
    (EXAMPLE + NEW + "[operator.bob]\nroles = ['auditer']", "did you mean `auditor`?"),
    (EXAMPLE + NEW + "[operator.'b o b']", "valid username"),
    (EXAMPLE + NEW.replace(".new", ".stale"), "stale.pem: it has no certificate for the key"),
]


def test_a_mistake_gets_one_clear_line_and_changes_nothing(set_up, secmace, subtests, monkeypatch):
    monkeypatch.setenv("SECMACE_CLOCK_SKEW", "30")
    Path("stale.pem").write_bytes(Path("pca.pem").read_bytes())
    for text, cause in MISTAKES:
        with subtests.test(cause):
            Path("node.toml").write_text(text)
            assert_fails(secmace, "apply node.toml", cause)


def test_a_passphrase_that_opens_no_key_is_not_stored(apply, secmace, settings):
    settings.SECMACE_KEY_PASSPHRASE = "right"
    apply(PCA)
    settings.SECMACE_KEY_PASSPHRASE = "wrong"
    Path("node.toml").write_text(PCA + "[settings]\nSECMACE_KEY_PASSPHRASE = 'wrong'")
    assert_fails(secmace, "apply node.toml", "is wrong")


def test_one_bad_request_among_several_is_named_and_none_is_certified(apply, secmace):
    apply(EXAMPLE)
    Path("ra.csr").write_text("lost in the mail")
    assert_fails(secmace, "certify ltca.csr ra.csr --root root", "ra.csr: ")
    assert_fails(secmace, "certify ltca.csr pca.csr --root root --out a.pem", "one request")


def test_a_superuser_stays_one_where_the_file_does_not_say(apply):
    apply(PCA + "[operator.bob]\nsuperuser = true")
    assert apply(PCA + "[operator.bob]")["changed"] == []
    assert User.objects.get().is_superuser


def test_a_path_in_the_home_of_an_unknown_user_is_named(apply, secmace):
    Path("node.toml").write_text(PCA + "[settings]\nSECMACE_LDAP_CA = '~nobody-here/ca.pem'")
    assert_fails(secmace, "apply node.toml", "SECMACE_LDAP_CA starts with ~nobody-here")


def test_a_failure_during_the_wait_still_gives_the_password(apply, secmace, monkeypatch):
    Path("node.toml").write_text(EXAMPLE)
    monkeypatch.setattr("time.sleep", lambda _: Path("ra.pem").write_text("half a file"))
    answer = json.loads(secmace.run("apply node.toml --wait 600 --json").out)
    assert "ra.pem" in answer["error"] and answer["code"] == "malformed"
    assert User.objects.get().check_password(answer["passwords"]["ann"])


def test_consent_is_tightened_at_once_and_loosened_by_two(set_up, apply, secmace):
    def with_rules(rules):
        table = f'needs_bound_tickets = true, consent = {{ {rules} }}, role = "ltca"'
        two = "[domain.north]\nrevocation_operators = 2\n"
        return apply(EXAMPLE.replace('role = "ltca"', table) + two)

    assert len(with_rules(strict := 'require = ["identify"], evictions_a_day = 9')["changed"]) == 3
    assert with_rules(strict) == apply(EXAMPLE) == NOTHING
    assert Authority.objects.get(name="ltca").needs_bound_tickets
    waiting = with_rules(looser := 'require = [], evictions_a_day = "none"')["waiting"]
    assert "a second operator" in waiting[0]
    before = everything()
    assert (with_rules(looser)["waiting"], everything()) == (waiting, before)
    said = secmace("consent list")
    assert (said["rules"]["evictions"], said["proposed"]["evictions"]) == (9, None)
