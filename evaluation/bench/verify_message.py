"""`Obu.verify` with its store on disk and 100,000 revocations held, against a bare verification.

The messages are made in another process, so nothing here has seen a new signer before.
"""

import os
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from evaluation.bench import rig
from evaluation.bench.measure import Result, Trial, alternate, bare_verifies, timed
from evaluation.bench.probe import probe
from obu import Obu
from vpki.errors import Code, Refusal, SecmaceError
from vpki.its.authorities import DEFAULT_PERMISSIONS, pca_certificate, root_certificate
from vpki.its.certificates import decode_certificate
from vpki.its.crls import sign_crl
from vpki.its.curves import sign
from vpki.its.messages import sign_data
from vpki.its.pseudonyms import template_for
from vpki.its.verification import Verifier
from vpki.keys import SoftwareKey, encode_key
from vpki.period import DAY, Period
from vpki.policy import Policy
from vpki.profile import Profile
from vpki.revocation import Crl, CrlEntry

TARGETS = {"known_signer": 1.8, "known_signer_by_digest": 1.8, "new_signer": 3.5, "other_pki": 2}
_NEIGHBOURS = 100
_VEHICLES = 20
_AT_A_TIME = 5  # few enough to be done before the system switches to another process
_WARM_UP = 2


def run(quick: bool = False) -> Result:
    revoked, rounds = (200, 5) if quick else (100_000, 1000)
    count = (rounds + _WARM_UP) * _AT_A_TIME
    with (
        rig.deployment(rig.BOTH_FORMATS, policy=Policy(pseudonym_lifetime=6)) as deployment,
        probe(deployment.node_of("pca"), "revoked.Revoked") as inside,
    ):
        for pca in rig.PCAS.values():
            inside("issue", pca, _VEHICLES, (count + _NEIGHBOURS) // _VEHICLES + 1)
            inside("fill", pca, revoked - 1)
            inside("revoke", pca, count + _NEIGHBOURS)
            inside("publish", pca)
        deployment.serve()
        root = deployment.root_certificate.read_bytes()
        with Obu.create(deployment.folder / "unit", root, deployment.urls["ltca"]) as unit:
            unit.update_crls()
            unit.update_crls(pieces=True)
            deployment.node_of("pca").stop()
            trials: dict[str, Trial] = {"bare": lambda: bare_verifies(_AT_A_TIME)}
            for format, pca in rig.PCAS.items():
                for row, trial in _rows(unit, partial(inside, "messages", pca), count).items():
                    trials[f"{row} {format}"] = trial
            trials["other_pki ieee1609dot2"] = _other_pki(revoked // 10, count)
            medians = alternate(trials, rounds, _WARM_UP)
    bare = medians.pop("bare")
    rows: dict[str, dict[str, float]] = {row: {} for row in TARGETS}
    for name, median in medians.items():
        row, kind = name.split()
        rows[row][kind] = median / bare
    return {
        "ratio": max(max(rows[row].values()) / target for row, target in TARGETS.items()),
        **{f"{row}_v": {**rows[row], "target": target} for row, target in TARGETS.items()},
        "baseline_ms": bare / _AT_A_TIME,
        "revoked_at_each_pca": revoked,
    }


def _rows(unit: Obu, make: Callable[[list[int], bool], Any], count: int) -> dict[str, Trial]:
    def messages(signers: list[int], attach: bool = True) -> Iterator[bytes]:
        return iter([bytes.fromhex(message) for message in make(signers, attach)])

    def verify(message: bytes) -> None:
        if unit.verify(message, max_age=DAY).crl_stale:
            raise SecmaceError("the unit holds no current CRL")

    _require_revoked(verify, next(messages([count + _NEIGHBOURS])))
    in_turn = [number % _NEIGHBOURS for number in range(count)]
    for message in messages(list(range(_NEIGHBOURS))):
        verify(message)
    return {
        "known_signer": _trial(verify, messages(in_turn)),
        "known_signer_by_digest": _trial(verify, messages(in_turn, attach=False)),
        "new_signer": _trial(verify, messages(list(range(_NEIGHBOURS, _NEIGHBOURS + count)))),
    }


def _other_pki(entries: int, count: int) -> Trial:
    now, root_key, key = int(time.time()), SoftwareKey.generate(), SoftwareKey.generate()
    life, profile = Period(now - DAY, now + DAY), Profile("ieee1609dot2", DEFAULT_PERMISSIONS)
    psids = [*(permission.psid for permission in profile.permissions), profile.ik_psid]
    root = root_certificate(root_key, "root", life, psids)
    template = template_for(
        pca_certificate(root, root_key, key.public_key, "aa", life, profile), profile
    )
    issuer, signers = template.issuer, []
    for _ in range(_NEIGHBOURS + 1):
        own = SoftwareKey.generate()
        body = template.to_be_signed(
            encode_key(own.public_key), Period(now, now + 3600), os.urandom(32)
        )
        signers.append((template.header + body + sign(key, body, issuer.hash), own))
    listed = [os.urandom(10) for _ in range(entries - 1)]
    listed.append(decode_certificate(signers[-1][0]).hash[-10:])
    crl = Crl(1, now, now + DAY, [CrlEntry(entry, expires=now + 3600) for entry in listed])
    verifier = Verifier(
        anchors=[root], certificates=[issuer.encoded], crls=[sign_crl(crl, issuer, key)]
    )

    def message(number: int) -> bytes:
        return sign_data(os.urandom(200), psids[0], now, *signers[number])

    def verify(encoded: bytes) -> None:
        verifier.verify(encoded, now=time.time(), max_age=DAY)

    _require_revoked(verify, message(-1))
    for number in range(_NEIGHBOURS):
        verify(message(number))
    return _trial(verify, iter([message(number % _NEIGHBOURS) for number in range(count)]))


def _trial(verify: Callable[[bytes], None], messages: Iterator[bytes]) -> Trial:
    def trial() -> float:
        batch = list(islice(messages, _AT_A_TIME))
        return timed(lambda: list(map(verify, batch)))

    return trial


def _require_revoked(verify: Callable[[bytes], None], message: bytes) -> None:
    try:
        verify(message)
    except Refusal as refusal:
        if refusal.code == Code.REVOKED:
            return
        raise
    raise SecmaceError("a message under a revoked pseudonym was accepted")
