import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obu import Refusal
from obu.cli import main
from obu.cli.inspection import describe
from tests.support.programs import shared_file
from vpki.keys import SoftwareKey, jws


def samples(fleet):
    world = fleet.world
    found = {"root": world.root_der}
    for domain in ("north", "south"):
        obu = fleet.supplied(domain)
        url = f"{world.url(f'pca-{domain}')}/v1/crl/"
        url += world.authority(f"pca-{domain}").entry.certificates[0].key_id
        found[f"{domain} certificate"] = obu.current().encoded
        found[f"{domain} message"] = obu.sign(b"braking")
        found[f"{domain} crl"] = world.transport.request("GET", url, issuers=None).body
    return found | {"a ticket": fleet.network.body("/v1/pseudonyms")["ticket"].encode()}


def test_everything_is_recognised_raw_or_as_text(fleet):
    found = samples(fleet)
    assert describe(found.pop("root"))["role"] == "root"
    for name, data in found.items():
        assert describe(data)["kind"] == name.split()[1]
        assert describe(data.hex().encode("utf-16")) == describe(data)
    assert describe(found["north message"])["text"] == "braking"
    assert describe(found["a ticket"])["start"] == "2030-03-17T17:50:00Z"


def test_damaged_input_is_described_or_refused(fleet):
    @settings(max_examples=600, derandomize=True, deadline=None, database=None)
    @given(
        st.sampled_from(list(samples(fleet).values())), st.integers(0, 999), st.binary(max_size=2)
    )
    def check(data, position, patch):
        position %= len(data)
        try:
            summary = describe(data[:position] + patch + data[position + len(patch) or 1 :])
        except Refusal as refusal:
            assert str(refusal)
        else:
            assert json.loads(json.dumps(summary))["kind"]

    check()


def test_a_production_cars_message_is_readable(capsys):
    assert main(["inspect", str(shared_file("its-vectors/golf8-message.oer"))]) == 0
    assert "id: 127cff384ce0b890" in capsys.readouterr().out


def test_a_strangers_text_cannot_steer_the_terminal(tmp_path, capsys):
    claims = json.dumps({"iss": "\x1b[2J\nValid."}).encode()
    (tmp_path / "t").write_text(
        jws.sign_bytes(claims, "secmace-ticket+jws", SoftwareKey.generate())
    )
    assert main(["inspect", str(tmp_path / "t")]) == 0
    assert r"iss: \x1b[2J\nValid." in capsys.readouterr().out


@pytest.mark.parametrize("data", [b"", b"hello", b"e.e.e", b"\x30\x03abc"])
def test_other_files_are_refused(data):
    with pytest.raises(Refusal, match=r"empty|not a certificate"):
        describe(data)


def test_the_trust_list_of_the_eu_is_readable():
    summary = describe(shared_file("etsi-vectors/eu-trust-list.oer").read_bytes())
    assert (summary["kind"], summary["issued_by"]) == ("trust-list", "trust list manager")


def test_security_version_2_is_named(fleet):
    message = bytes.fromhex("0280bc8002020118180bd751")
    for read in (describe, fleet.create().verify):
        with pytest.raises(Refusal, match="security version 2"):
            read(message)
