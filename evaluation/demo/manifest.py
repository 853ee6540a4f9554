"""`demo.json`, and the files that it names. Its paths are relative to the demo's folder."""

import shlex
import shutil
import sys
import time
from collections import defaultdict
from pathlib import Path
from typing import Any

from evaluation.demo.stage import AA, API_LTCA, AUTHORITIES, EA, OPERATORS, POLICY, Stage
from evaluation.demo.tour import Sample, Tour
from evaluation.testbed.ports import LOOPBACK
from vpki.directory import Directory
from vpki.directory.entries import VerifiedEntry
from vpki.directory.etsi_endpoints import AUTHORIZATION_PATH, ENROLMENT_PATH
from vpki.encoding.files import read_file, write_private
from vpki.encoding.pem import to_pem
from vpki.formats.registry import read_evidence
from vpki.its.certificates import decode_certificate
from vpki.x509.certificates import to_der
from vpki.x509.identity import Role

VERSION = 1


def describe(stage: Stage, tour: Tour) -> dict[str, Any]:
    directory = tour.samples[0].obu.directory()
    its_root = directory.find(AA).certificate_at(int(time.time())).its_chain[1]
    return {
        "version": VERSION,
        "root": _relative(stage, stage.root),
        "its_root": _save(stage, "root.oer", its_root),
        "its_message": _save(stage, "vehicles/message.oer", tour.its_message()),
        "evidence": _relative(stage, tour.evidence),
        "console_url": stage.console_url("ra"),
        "api_url": f"{stage.console_url(API_LTCA)}api/v1",
        "api_token": stage.state.api_token[1],
        "operators": [
            {
                "username": role,
                "password": stage.state.passwords[role],
                "role": role,
                "authorities": [plan.name for plan in AUTHORITIES if plan.role in places],
            }
            for role, places in OPERATORS.items()
        ],
        "authorities": [_authority(stage, directory.find(plan.name)) for plan in AUTHORITIES],
        "pids": {n: node.server.pid for n, node in stage.deployment.nodes.items() if node.server},
        "vehicles": [_vehicle(stage, sample) for sample in tour.samples],
        "stations": [
            {**_vehicle(stage, each), "kind": each.obu.status()["kind"]} for each in tour.stations
        ],
        "obu_commands": _obu_commands(stage, tour),
        "etsi": _etsi(stage, directory) if stage.state.etsi_ports else None,
    }


def _etsi(stage: Stage, directory: Directory) -> dict[str, str]:
    (ea, root), (aa, _) = (directory.find(name).certificates[-1].its_chain for name in (EA, AA))
    urls = stage.deployment.etsi_urls
    return {
        "root": _save(stage, "etsi/root.oer", root),
        "root_id": decode_certificate(root).id.hex().upper(),
        "dc_url": urls[AA],
        "ltca": EA,
        "ea_url": f"{urls[EA]}/{ENROLMENT_PATH}",
        "ea_certificate": _save(stage, "etsi/ea.oer", ea),
        "pca": AA,
        "aa_url": f"{urls[AA]}/{AUTHORIZATION_PATH}",
        "aa_certificate": _save(stage, "etsi/aa.oer", aa),
    }


def _authority(stage: Stage, entry: VerifiedEntry) -> dict[str, Any]:
    certificate = entry.certificate_at(int(time.time()))
    url, file = entry.url, f"certificates/{entry.name}"
    issues, its = entry.role is not Role.RA, entry.name == AA
    pem = to_pem("CERTIFICATE", to_der(certificate.x509))
    return {
        "name": entry.name,
        "role": entry.role,
        "domain": entry.domain,
        "url": url,
        "public_url": entry.claims.public_url,
        "home": _relative(stage, stage.deployment.node_of(entry.name).home),
        "certificate": _save(stage, f"{file}.pem", pem),
        "its_certificate": _save(stage, f"{file}.oer", certificate.its_chain[0]) if its else None,
        "crl_url": f"{url}/v1/crl" if issues else None,
        "ocsp_url": f"{url}/v1/ocsp" if issues else None,
        "health_url": f"{url}/v1/health",
        "console_url": stage.console_url(entry.name),
    }


def _vehicle(stage: Stage, sample: Sample) -> dict[str, Any]:
    obu, batches = sample.obu, defaultdict(list)
    for path in obu.export(sample.folder / "pseudonyms"):
        pseudonym = read_evidence(read_file(path))[0]
        pca = obu.directory().verify_pseudonym(pseudonym).pca.name
        batches[pca, POLICY.cell(pseudonym.period.start)].append(_relative(stage, path))
    return {
        "id": obu.vehicle_id,
        "home": _relative(stage, sample.folder),
        "ltc": _save(stage, sample.folder / "ltc.pem", to_pem("CERTIFICATE", obu.ltc)),
        "revoked": sample.revoked,
        "batches": [{"pca": pca, "pseudonyms": files} for (pca, _), files in batches.items()],
    }


def _obu_commands(stage: Stage, tour: Tour) -> list[str]:
    """Shell lines that enrol one more vehicle and fetch its pseudonyms."""
    home, token = tour.register("yours", "north")
    program = _program("secmace-obu", "obu")
    url = stage.deployment.urls["ltca-north"]
    enrol = ["enrol", "--root", str(stage.root), "--url", url, "--token", token]
    return [shlex.join([*program, *verb, "--home", str(home)]) for verb in (enrol, ["fetch"])]


def serve_command(stage: Stage, node: str) -> str:
    """A shell line that starts one node of a split demo."""
    home, port = stage.deployment.nodes[node].home, stage.state.console_ports[node]
    serve = [*_program("secmace", "secmace_site"), "serve", "--console", f"{LOOPBACK}:{port}"]
    return f"SECMACE_HOME={shlex.quote(str(home))} SECMACE_DEMO=1 {shlex.join(serve)}"


def _program(name: str, module: str) -> list[str]:
    installed = Path(sys.executable).with_name(name)
    if shutil.which(name) == str(installed):
        return [name]
    return [str(installed)] if installed.exists() else [sys.executable, "-m", module]


def _save(stage: Stage, path: Path | str, data: bytes) -> str:
    write_private(stage.folder / path, data)
    return _relative(stage, stage.folder / path)


def _relative(stage: Stage, path: Path) -> str:
    return str(path.relative_to(stage.folder))
