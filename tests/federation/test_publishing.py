import io
import json
import re

import pytest
from django.core.management import CommandError, call_command

from authority.federation import ldap
from authority.models import Heartbeat
from tests.federation.slapd import BASE, SCHEMAS, Slapd, run
from tests.support.programs import require_file
from vpki.directory import read_directory
from vpki.directory.ldap import Address
from vpki.errors import SecmaceError
from vpki.period import DAY
from vpki.x509.certificates import to_der
from vpki.x509.identity import Role

DIRECTORY = f"cn=directory,{BASE}"


def command():
    out = io.StringIO()
    call_command("publish_ldap", "--json", stdout=out)
    return json.loads(out.getvalue())


@pytest.fixture(autouse=True)
def _migrated(monkeypatch):
    monkeypatch.setattr("authority.management.base.prepare_node", lambda: None)


def test_ldapsearch_reads_the_signed_directory_and_one_entry_for_each_authority(slapd, world):
    assert command() == {"url": f"{slapd.url}/{BASE}", "authorities": 5, "removed": 0}

    [token] = slapd.search()[DIRECTORY]["secmaceSignedDirectory"]
    directory, _ = read_directory(token, world.directory.trust, world.now, 30)
    assert directory.entries.keys() == world.directory.entries.keys()
    assert len(slapd.search("(objectClass=secmaceAuthority)")) == 5
    pca, ltca = world.authority("pca-south").entry, world.authority("ltca-south")
    [(name, entry)] = slapd.search("(&(secmaceRole=PCA)(secmaceDomain=south))").items()
    assert name == f"secmaceId={pca.id},{BASE}"
    assert (entry["cn"], entry["secmaceUrl"]) == ([b"pca-south"], [b"https://pca-south.test"])
    assert entry["cACertificate;binary"] == [to_der(pca.certificates[0].x509)]
    assert ltca.id.encode() in entry["secmaceTrusts"]


def test_the_sweep_follows_the_directory_and_rewrites_only_what_changed(slapd, world):
    world.run_tasks("publish_to_ldap")
    before = slapd.search("(objectClass=*)", "entryCSN")
    world.wait(60)
    world.add_authority("pca-new", Role.PCA, "north")
    world.trust_each_other("pca-new", "ltca-north")
    world.run_tasks("publish_to_ldap")

    after = slapd.search("(objectClass=*)", "entryCSN")
    changed = {f"secmaceId={world.authority(name).id},{BASE}" for name in ("pca-new", "ltca-north")}
    assert {name for name in after if after[name] != before.get(name)} == {DIRECTORY, *changed}


def test_expired_authorities_are_removed_and_other_entries_left_alone(slapd, world):
    slapd.modify(f"dn: ou=notes,{BASE}\nchangetype: add\nobjectClass: organizationalUnit\n")
    ldap.publish(world.now)
    world.wait(DAY + 1)
    assert ldap.publish(world.now).removed == 5
    assert slapd.search().keys() == {DIRECTORY, f"ou=notes,{BASE}"}


def test_without_a_url_the_sweep_does_nothing_and_the_command_says_why(world):
    world.run_tasks("publish_to_ldap")
    assert not Heartbeat.objects.exclude(error="").exists()
    with pytest.raises(CommandError, match="set SECMACE_LDAP_URL"):
        command()


@pytest.mark.parametrize(
    ("setting", "value", "cause"),
    [
        ("PASSWORD", "wrong", "invalidCredentials"),
        ("PASSWORD", None, "set SECMACE_LDAP_PASSWORD"),
        ("BASE_DN", f"ou=missing,{BASE}", "check the base DN"),
        ("BASE_DN", "", "not an LDAP address with a base DN"),
        ("CA", "/nonexistent.pem", "SECMACE_LDAP_CA"),
    ],
)
def test_a_wrong_setting_is_named(slapd, world, settings, setting, value, cause):
    setattr(settings, f"SECMACE_LDAP_{setting}", value)
    with pytest.raises(CommandError, match=cause):
        command()


def test_a_server_that_is_down_shows_in_the_heartbeat(slapd, world):
    slapd.stop()
    world.run_tasks("publish_to_ldap")
    assert "cannot reach ldap://" in Heartbeat.objects.get(task__endswith="publish_to_ldap").error


@pytest.mark.parametrize("start_tls", [False, True])
def test_the_password_goes_only_to_a_verified_server(
    slapd, world, settings, monkeypatch, start_tls
):
    monkeypatch.setattr(Address, "is_local", False)
    settings.SECMACE_LDAP_URL = slapd.url if start_tls else slapd.tls_url
    with pytest.raises(SecmaceError, match="certificate verify failed"):
        ldap.publish(world.now)
    settings.SECMACE_LDAP_CA = str(slapd.ca)
    assert ldap.publish(world.now).authorities == 5


def test_the_password_does_not_cross_a_network_in_clear(slapd, world, settings, monkeypatch):
    monkeypatch.setattr(Address, "is_local", False)
    with Slapd(world.folder / "plain", tls=False) as plain:
        settings.SECMACE_LDAP_URL = plain.url
        with pytest.raises(SecmaceError, match="does not offer StartTLS"):
            ldap.publish(world.now)
        assert plain.search() == {}


def test_the_schema_for_cn_config_loads_and_is_the_same_schema(tmp_path):
    core, ldif = require_file("/etc/ldap/schema/core.ldif"), SCHEMAS / "secmace.ldif"
    head = "dn: cn=config\nobjectClass: olcGlobal\n\n"
    head += "dn: cn=schema,cn=config\nobjectClass: olcSchemaConfig\n\n"
    includes = f"include: file://{core}\n\ninclude: file://{ldif}\n"
    run("slapadd", "-n", "0", "-F", tmp_path, input=head + includes)
    assert "secmaceAuthority" in run("slapcat", "-n", "0", "-F", tmp_path, "-o", "ldif-wrap=no")

    def definitions(path):
        return re.findall(r"\( 2\.25\..*? \)$(?!\n )", path.read_text(), re.DOTALL | re.MULTILINE)

    assert len(definitions(ldif)) == 9
    assert definitions(ldif) == definitions(SCHEMAS / "secmace.schema")
