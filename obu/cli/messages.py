"""The commands about messages and the pseudonyms of other vehicles."""

import base64
import os
import sys
import time
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from obu.cli import inputs
from obu.cli.credentials import show_crl
from obu.cli.inspection import describe, describe_payload
from obu.cli.output import Result, outline
from obu.cli.trust import other_roots
from obu.reception import VerifiedMessage
from obu.reception.other_roots import read_with_signer
from obu.reception.strangers import ANOTHER_PKI, GIVE_SIGNER, is_by_digest
from vpki.encoding.pem import read_binary
from vpki.errors import Code, Refusal, SecmaceError
from vpki.formats.registry import read_evidence
from vpki.its import verification
from vpki.its.geometry import contains
from vpki.its.headers import DENM
from vpki.kinds.services import summarise_permissions
from vpki.period import show_time


def sign(arguments: Namespace) -> Result:
    if arguments.text is not None and arguments.file != "-":
        raise SecmaceError("give a file or --text, not both")
    with inputs.open_unit(arguments) as obu:
        given = arguments.text
        payload = inputs.read_input(arguments.file) if given is None else os.fsencode(given)
        message = obu.sign(
            payload, psid=arguments.psid, attach=not arguments.digest, location=arguments.location
        )
        region, place, warnings = obu.region(), arguments.location, []
    if region and place and not contains(region.place, (place.latitude, place.longitude)):
        warnings.append(
            f"receivers refuse it: the location is outside this station's region, {region}"
        )
    if arguments.psid == DENM and (arguments.digest or not place):
        warnings.append("receivers refuse it: a DENM needs --location, and cannot have --digest")
    values = {"message": base64.b64encode(message).decode()}
    if arguments.out:
        _write(arguments.out, message)
    elif sys.stdout.isatty():
        return Result(values, [message.decode() if message.isascii() else message.hex()], warnings)
    elif not arguments.json:
        sys.stdout.buffer.write(message)
    return Result(values, warnings=warnings)


def verify(arguments: Namespace) -> Result:
    if arguments.its_root:
        try:
            return _verify_foreign(arguments)
        except Refusal as refusal:
            refusal.detail += ", with --signer FILE" if is_by_digest(refusal) else ""
            raise
    if arguments.its_certificate or arguments.its_crl:
        raise SecmaceError("--its-certificate and --its-crl need --its-root")
    signer = inputs.read_input(arguments.signer) if arguments.signer else None
    if inputs.has_unit(arguments):
        with inputs.open_unit(arguments) as obu:
            encoded = inputs.read_input(arguments.file)
            message = obu.verify(encoded, max_age=arguments.max_age, signer=signer)
    else:
        message = _verify_with_no_unit(arguments, signer)
    warnings, getting = [], "`secmace-obu trust update`" if message.root else "`secmace-obu crl`"
    if message.crl_stale:
        warnings.append(
            f"the CRL of {message.root or message.pca} is stale or missing; {getting} gets it"
        )
    if message.directory_stale:
        what = "trust list" if message.root else "directory"
        warnings.append(f"the {what} is stale; {getting} gets a newer one")
    facts: dict[str, object] = {
        "pca": message.pca,
        "serial": message.pseudonym.serial.hex(),
        "psid": message.psid,
        **({"root": message.root} if message.root else {}),
    }
    stale = {"crl_stale": message.crl_stale, "directory_stale": message.directory_stale}
    return _verified(arguments, message, facts, stale, warnings)


def _verify_with_no_unit(arguments: Namespace, signer: bytes | None) -> VerifiedMessage:
    with other_roots(arguments) as others:
        if (verifier := others.verifier(0)) is None:
            raise SecmaceError(
                f"{inputs.home(arguments)} holds no on-board unit; `secmace-obu enrol` makes one, "
                f"and {ANOTHER_PKI}"
            )
        data = read_with_signer(inputs.read_input(arguments.file), signer)
        try:
            return verifier.verify(data, time.time(), arguments.max_age)
        except Refusal as refusal:
            if refusal.code == Code.UNTRUSTED:
                refusal.detail += f"; {GIVE_SIGNER if is_by_digest(refusal) else ANOTHER_PKI}"
            raise


def _verify_foreign(arguments: Namespace) -> Result:
    def read(names: list[str]) -> list[bytes]:
        return [read_binary(inputs.read_input(name)) for name in names if name]

    message = verification.verify_message(
        read_binary(inputs.read_input(arguments.file)),
        anchors=read(arguments.its_root),
        certificates=read([*arguments.its_certificate, arguments.signer]),
        crls=read(arguments.its_crl),
        now=time.time(),
        max_age=arguments.max_age,
    )
    facts = {"chain": [str(certificate) for certificate in message.chain], "psid": message.psid}
    warnings = []
    if message.crl_stale:
        warnings.append(
            "the signer may be revoked: no --its-crl is a current full CRL for it, or for its CA"
        )
    stale = {"crl_stale": message.crl_stale}
    return _verified(arguments, message, facts, stale, warnings)


def _verified(
    arguments: Namespace,
    message: VerifiedMessage | verification.VerifiedMessage,
    facts: Mapping[str, object],
    flags: dict[str, bool],
    warnings: list[str],
) -> Result:
    if arguments.out:
        _write(arguments.out, message.payload)
    places = {"location": message.location, "region": message.region}
    facts = {**facts, "kind": message.kind, **{k: place for k, place in places.items() if place}}
    permissions = summarise_permissions(message.permissions)
    named = {"permissions": " ".join(str(each["name"]) for each in permissions) or None}
    said = describe_payload(message.payload)
    lines = [f"Valid. Generated at {show_time(int(message.time))}.", *outline(facts | named | said)]
    more: dict[str, object] = {"permissions": permissions}
    if doubt := message.region_unjudged:
        warnings, more["region_unjudged"] = [*warnings, f"the region is not judged: {doubt}"], doubt
    return Result({"time": message.time, **facts, **more, **said, **flags}, lines, warnings)


def crl(arguments: Namespace) -> Result:
    with inputs.open_unit(arguments) as obu:
        states = obu.update_crls(pieces=arguments.pieces, partial=True)
    crls = [asdict(state) for state in states]
    warnings, failures = [], []
    for state in states:
        if state.code == Code.NOT_FOUND:
            warnings.append(
                f"{state.pca} has no CRL for its key {state.key_id}, which it may have lost in a "
                "restore; messages under that key verify with a warning until its operator acts"
            )
        elif state.error:
            failures.append(state)
    failure = None
    if failures:
        detail = "; ".join(dict.fromkeys(f"no new CRL of {x.pca}: {x.error}" for x in failures))
        failure = Refusal(failures[0].code, detail) if failures[0].code else SecmaceError(detail)
    return Result({"crls": crls}, [show_crl(state) for state in crls], warnings, failure)


def ocsp(arguments: Namespace) -> Result:
    pseudonyms = [read_evidence(inputs.read_input(name))[0] for name in arguments.files]
    with inputs.open_unit(arguments) as obu:
        if not pseudonyms:
            if (current := obu.current()) is None:
                advice = obu.status()["problems"] or ["name the files to ask about"]
                raise SecmaceError(f"no pseudonym is current; {advice[0]}")
            pseudonyms = [current]
        answers = list(zip(pseudonyms, obu.check_status(pseudonyms), strict=True))
    lines = [
        f"{p.serial.hex()} {s.state}" + (f" at {show_time(s.revoked_at)}" if s.revoked_at else "")
        for p, s in answers
    ]
    return Result(
        {"statuses": [{"serial": p.serial.hex(), **s._asdict()} for p, s in answers]}, lines
    )


def report(arguments: Namespace) -> Result:
    with inputs.open_unit(arguments) as obu:
        ra = obu.report(inputs.read_input(arguments.file), arguments.reason, arguments.ra)
    return Result({"ra": ra}, [f"Reported to {ra}."])


def inspect(arguments: Namespace) -> Result:
    summary = describe(inputs.read_input(arguments.file))
    return Result(summary, list(outline(summary)))


def _write(name: str, data: bytes) -> None:
    try:
        Path(name).write_bytes(data)
    except OSError as error:
        raise SecmaceError(f"cannot write {name}: {error.strerror}") from error
