import os
import subprocess
from pathlib import Path

import pytest

from tests.its.pki import FORMAT, IK, NOW, Pki, alter, flip_s
from tests.support.programs import require_file, require_program
from vpki.its.authorities import DEFAULT_PERMISSIONS
from vpki.its.regions import Circle
from vpki.kinds.presets import PRESETS
from vpki.profile import Profile

PKI = Pki()
PSEUDONYM, KEY = PKI.pseudonym()
LEAF = PSEUDONYM.encoded
MESSAGE = FORMAT.sign_message(PSEUDONYM, KEY, b"brake", NOW + 0.25)
REVOKED = FORMAT.crl_identifiers(PSEUDONYM)
CRL = PKI.crl(REVOKED)
LIGHTS = Pki(Profile("ieee1609dot2", DEFAULT_PERMISSIONS, kinds=(PRESETS["roadside"],)))
LIGHTS.mint = FORMAT.minter(
    LIGHTS.issuer.for_kind("roadside", Circle(-33.9, 18.4, 500)), LIGHTS.key
)
LIGHT = LIGHTS.pseudonym()[0].encoded

GENUINE = {
    "traffic light": ("certificate", LIGHT, LIGHTS.pca),
    "PCA": ("certificate", PKI.pca, PKI.root),
    "pseudonym": ("certificate", LEAF, PKI.pca),
    "pseudonym with s flipped": ("certificate", flip_s(LEAF), PKI.pca),
    "message": ("data", MESSAGE, LEAF),
    "long message": ("data", FORMAT.sign_message(PSEUDONYM, KEY, bytes(1400), NOW), LEAF),
    "digest message": ("data", FORMAT.sign_message(PSEUDONYM, KEY, b"x", NOW, attach=False), LEAF),
    "full CRL": ("data", CRL, PKI.pca),
    "delta CRL": ("data", PKI.crl(REVOKED, delta=True), PKI.pca),
    "root": ("certificate", PKI.root, PKI.root),
}
ALTERED = {
    "radius": ("certificate", LIGHT.replace(b"\x01\xf4\x01", b"\x11\xf4\x01", 1), LIGHTS.pca),
    "root's name": ("certificate", PKI.root.replace(b"root", b"boot"), PKI.root),
    "PCA's name": ("certificate", PKI.pca.replace(b"\x03pca", b"\x03pcb"), PKI.root),
    "pseudonym's IK": ("certificate", alter(LEAF, LEAF.index(IK)), PKI.pca),
    "pseudonym's signature": ("certificate", alter(LEAF, -1), PKI.pca),
    "pseudonym's issuer": ("certificate", LEAF, Pki().pca),
    "message's payload": ("data", MESSAGE.replace(b"brake", b"drive"), LEAF),
    "message's signature": ("data", alter(MESSAGE, -1), LEAF),
    "message's certificate": ("data", MESSAGE, flip_s(LEAF)),
    "CRL's entry": ("data", alter(CRL, CRL.index(REVOKED[0])), PKI.pca),
    "CRL's signature": ("data", alter(CRL, -1), PKI.pca),
}


@pytest.fixture(scope="module")
def verdicts():
    require_program("javac")  # Java runs a source file only with the compiler installed.
    jars = [require_file(f"/usr/share/java/{name}.jar") for name in ("bcprov", "bcutil", "bcpkix")]
    cases = GENUINE | ALTERED
    judge = Path(__file__).with_name("Judge.java")
    result = subprocess.run(
        [require_program("java"), "-XX:TieredStopAtLevel=1", "-cp", os.pathsep.join(jars), judge],
        input="".join(f"{kind} {a.hex()} {b.hex()}\n" for kind, a, b in cases.values()),
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert result.returncode == 0, result.stderr
    return dict(zip(cases, result.stdout.split(), strict=True))


@pytest.mark.parametrize("name", GENUINE)
def test_bouncy_castle_verifies_what_we_sign(verdicts, name):
    assert verdicts[name] == "valid"


@pytest.mark.parametrize("name", ALTERED)
def test_bouncy_castle_refuses_what_was_altered(verdicts, name):
    assert verdicts[name] == "invalid"
