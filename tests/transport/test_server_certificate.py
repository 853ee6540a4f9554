import subprocess
import time

import pytest

from tests.support.programs import require_program
from tests.transport.pki import DAY, new_authority, new_server, pem
from vpki.errors import Refusal, SecmaceError
from vpki.transport.tls import issue_server_certificate, verify_server_certificate


@pytest.mark.parametrize(
    ("host", "check"),
    [
        ("127.0.0.1", ["-verify_ip", "127.0.0.1"]),
        ("::1", ["-verify_ip", "::1"]),
        ("PCA.Göteborg.example.", ["-verify_hostname", "pca.xn--gteborg-90a.example"]),
        ("a" * 63 + ".example", ["-verify_hostname", "a" * 63 + ".example"]),
    ],
)
def test_openssl_accepts_it_for_its_host(tmp_path, host, check):
    root = new_authority("root")
    authority = new_authority("authority", root)
    leaf = new_server(authority, host)
    for name, holder in {"root": root, "authority": authority, "leaf": leaf}.items():
        (tmp_path / name).write_bytes(pem(holder.certificate))
    command = [require_program("openssl"), "verify", "-x509_strict", "-purpose", "sslserver"]
    files = ["-CAfile", "root", "-untrusted", "authority", "leaf"]
    result = subprocess.run([*command, *check, *files], cwd=tmp_path, capture_output=True)
    assert result.returncode == 0, result.stderr
    verify_server_certificate(leaf.certificate, host, [authority.certificate], int(time.time()))


def test_it_lasts_thirty_days_and_is_backdated_five_minutes():
    authority, now = new_authority("authority"), int(time.time())
    key = authority.key
    leaf = issue_server_certificate(key.public_key, "localhost", authority.certificate, key, now)
    assert leaf.not_valid_before_utc.timestamp() == now - 300
    assert leaf.not_valid_after_utc.timestamp() == now + 30 * DAY - 1


def test_it_stays_inside_its_issuers_life():
    authority = new_authority("authority", start=-10, end=DAY)
    leaf = new_server(authority).certificate
    assert leaf.not_valid_before_utc == authority.certificate.not_valid_before_utc
    assert leaf.not_valid_after_utc == authority.certificate.not_valid_after_utc


def test_an_expired_authority_issues_none():
    with pytest.raises(Refusal, match="not in date"):
        new_server(new_authority("authority", end=-10))


def test_a_key_that_is_not_the_authoritys_issues_none():
    authority = new_authority("authority")
    authority.key = new_authority("other").key
    with pytest.raises(SecmaceError, match="does not belong"):
        new_server(authority)


@pytest.mark.parametrize("host", ["", "a b", "*.example", "a.example:443", "a..example"])
def test_a_bad_host_is_refused(host):
    with pytest.raises(SecmaceError, match="neither a host name"):
        new_server(new_authority("authority"), host)
