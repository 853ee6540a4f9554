"""Other people's code judges the messages between an AA and an EA."""

import hashlib
import os
import subprocess
from pathlib import Path

import pytest

from tests.etsi.rig import AA, EA
from tests.other_pkis.maker import tai
from tests.support.programs import require_file, require_program


@pytest.mark.slow
def test_it_verifies_and_decodes_our_requests_and_responses(endpoint, their_ea, their_aa):
    require_program("javac")  # Java runs a source file only with the compiler installed.
    jars = [require_file(f"/usr/share/java/{name}.jar") for name in ("bcprov", "bcutil", "bcpkix")]
    theirs, ours, now = their_ea.trusted().station(), endpoint.station(), endpoint.world.now
    given, expected = [], []
    for choice, private in enumerate((True, False)):
        assert endpoint.authorize(theirs, private=private).code == 0
        given += [endpoint.certificate(AA).encoded, their_ea.requests[-1]]
        expected.append(f"request {their_ea.holder.id.hex()} {choice}")
    for outcome in (f"0 {tai(now)} 1 hours 36", "13"):
        their_aa.trusted().ask(ours, start=now)
        given += [endpoint.certificate(EA).encoded, their_aa.answer]
        expected.append(f"response {hashlib.sha256(their_aa.sent).hexdigest()[:32]} {outcome}")
    java = [require_program("java"), "-XX:TieredStopAtLevel=1", "-cp", os.pathsep.join(jars)]
    done = subprocess.run(
        [*java, Path(__file__).with_name("Validation.java"), *(each.hex() for each in given)],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.stdout.splitlines() == expected, done.stderr
