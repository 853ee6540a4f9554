"""One demo, which is killed while it is being made, then opened, stopped and opened again."""

import json
import ssl
import subprocess
import urllib.request
from contextlib import closing

import pytest

from authority.models import OperatorRole
from evaluation.testbed import Node
from obu import Obu
from tests.demo.running import Demo
from tests.fleet.test_served import call
from tests.support.programs import require_program
from tests.support.waiting import wait_for
from vpki.formats.registry import read_message


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo") / "with a space"
    with Demo(folder, "--port", "0") as killed:
        killed.wait_for_file("keys")
        killed.process.kill()
    wait_for(lambda: not killed.children(), "the killed demo's children to end")
    with Demo(folder, "--port", "0") as demo:
        yield demo.ready()


def test_every_vehicle_holds_this_interval_and_the_next(demo):
    written = int((demo.folder / "demo.json").stat().st_mtime)
    for vehicle in demo.manifest["vehicles"]:
        periods = [pseudonym.period for _, _, pseudonym in demo.pseudonyms(vehicle)]
        assert periods[0].start <= written
        assert periods[-1].end >= written - written % 600 + 1200
        assert [p.end for p in periods[:-1]] == [p.start for p in periods[1:]]


def test_the_one_offender_held_both_formats_in_both_domains(demo):
    [offender] = [vehicle for vehicle in demo.manifest["vehicles"] if vehicle["revoked"]]
    held = dict.fromkeys((pca, path.suffix) for pca, path, _ in demo.pseudonyms(offender))
    assert list(held) == [("pca-south", ".oer"), ("pca-north", ".pem")]


def test_openssl_accepts_the_ltcs_and_the_x509_pseudonyms(demo):
    def verify(issuers, *arguments):
        options = ["-x509_strict", "-CAfile", demo.manifest["root"]]
        for name in issuers:
            options += ["-untrusted", demo.authorities[name]["certificate"]]
        command = [require_program("openssl"), "verify", *options, *map(str, arguments)]
        done = subprocess.run(command, cwd=demo.folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr

    vehicles = demo.manifest["vehicles"]
    verify(["ltca-north", "ltca-south"], *(vehicle["ltc"] for vehicle in vehicles))
    x509 = [each for v in vehicles for each in demo.pseudonyms(v) if each[1].suffix == ".pem"]
    assert len(x509) > 30
    for _, path, pseudonym in x509:
        verify(["pca-north"], "-attime", pseudonym.period.start, path)


def test_the_its_files_are_one_chain(demo):
    def read(name):
        return (demo.folder / name).read_bytes()

    pca = demo.authorities["pca-south"]
    directory = Obu.create(None, read(demo.manifest["root"]), pca["url"]).directory()
    pseudonym = read_message(read(demo.manifest["its_message"])).pseudonym
    chain = directory.verify_pseudonym(pseudonym).issuer.certificate.its_chain
    assert chain == (read(pca["its_certificate"]), read(demo.manifest["its_root"]))
    assert pseudonym in [p for v in demo.manifest["vehicles"] for _, _, p in demo.pseudonyms(v)]


def test_the_folder_is_the_nodes_home_with_an_operator_for_every_role(demo):
    assert {each["home"] for each in demo.manifest["authorities"]} == {"."}
    assert (demo.folder / "demo.json").stat().st_mode & 0o777 == 0o600
    node = Node(demo.folder)
    try:
        roles = node.run("operator", "list")["operators"]
    finally:
        node.close()
    assert {each["role"] for each in demo.manifest["operators"]} == set(OperatorRole.values)
    for each in demo.manifest["operators"]:
        assert set(roles[each["username"]]) == {
            f"{each['role']} at {a}" for a in each["authorities"]
        }


def test_the_urls_answer(demo):
    context = ssl.create_default_context(cafile=demo.folder / demo.manifest["root"])
    opener = urllib.request.build_opener(
        urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=context)
    )
    urls = [demo.manifest["console_url"], demo.authorities["ltca-north"]["url"] + "/v1/docs"]
    urls += [each[key] for each in demo.authorities.values() for key in ("health_url", "crl_url")]
    for url in filter(None, urls):
        with opener.open(url, timeout=60) as response:
            assert response.status == 200


def test_the_printed_obu_lines_work(demo):
    for line in demo.manifest["obu_commands"]:
        subprocess.run(line, shell=True, check=True)
    with Obu.open(demo.folder / "vehicles" / "DEMO-YOURS-001") as obu:
        assert obu.current()


def test_the_api_token_registers_reads_and_evicts(demo):
    url, token = f"{demo.manifest['api_url']}/ltca-north/vehicles", demo.manifest["api_token"]
    status, made = call(url, token, {"id": "BY-API"})
    assert status == 201 and made["enrolment_token"]
    assert call(f"{url}/BY-API/revoke", token, {"reason": "a trial"})[0] == 200
    assert call(f"{url}/BY-API", token)[1]["status"] == "revoked"


def test_a_second_demo_is_kept_out(demo):
    with Demo(demo.folder) as second:
        assert "already running" in second.finish(1)[1]


def test_sigterm_stops_everything_and_the_folder_reopens(demo):
    assert demo.children()
    demo.process.terminate()
    out, errors = demo.finish()
    assert (errors, demo.children()) == ("", [])
    for expected in (demo.manifest["console_url"], *demo.manifest["obu_commands"]):
        assert expected in out
    assert "curl -H 'Authorization: Bearer {api_token}' {api_url}/".format(**demo.manifest) in out

    (demo.folder / "root").rename(demo.folder.parent / "offline")  # no server needs its key
    with closing(Node(demo.folder)) as shell:
        shell.run("consent", "require", "identify", "--ltca", "ltca-north")
    with Demo(demo.folder, "--port", "0", "--exit", "--json") as again:
        manifest = json.loads(again.finish()[0])
    assert manifest == again.ready().manifest
    for key in ("authorities", "operators", "console_url", "api_url", "api_token"):
        assert manifest[key] == demo.manifest[key]
    offenders = {v["id"] for m in (manifest, demo.manifest) for v in m["vehicles"] if v["revoked"]}
    assert len(offenders) == 2
