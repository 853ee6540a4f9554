"""The commands and their options."""

import argparse
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from obu.cli import credentials, inputs, messages, trust
from obu.cli.output import Result
from obu.reception import MAX_AGE
from obu.supply.stock import DEFAULT_STOCK

Add = Callable[..., object]


class UsageError(Exception):
    """Its arguments are the command, and what is wrong with its options."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Or a location south of the equator, such as -33.9,18.4, would be taken for an option.
        self._negative_number_matcher = re.compile(r"-[\d.]")

    def error(self, message: str) -> NoReturn:
        raise UsageError(self.prog, message)


class _Version(argparse.Action):
    """argparse's own would look the version up for every command."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib import metadata

        for package in ("secmace-obu", "secmace"):  # either one installs this command
            with suppress(metadata.PackageNotFoundError):
                print(metadata.version(package))
                parser.exit()
        parser.error("this copy is not installed, so it has no version")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="secmace-obu", description="A vehicle's client of a SECMACE PKI.")
    _shared_options(top.add_argument)
    top.add_argument("--version", action=_Version, nargs=0, help="print the version")
    commands = top.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(
        name: str,
        function: Callable[[argparse.Namespace], Result],
        text: str,
        under: Any = commands,
    ) -> Add:
        one: argparse.ArgumentParser = under.add_parser(
            name, help=text, description=f"{text[0].upper()}{text[1:]}."
        )
        one.set_defaults(command=function)
        # They may come before the command or after it.
        _shared_options(one.add_argument_group("every command").add_argument, argparse.SUPPRESS)
        return one.add_argument

    add = command("enrol", credentials.enrol, "get a long-term certificate for a token")
    add("--root", metavar="FILE", help="the root certificate")
    add("--url", help="the address of the LTCA, or ldap://HOST/BASE with --domain")
    add("--token", help="the enrolment token (or SECMACE_OBU_TOKEN)")
    add("--token-file", metavar="FILE", help="a file that holds it, or - for standard input")
    add("--domain", help="the home domain, if --url is another authority's")
    add("--pkcs11", metavar="URI", help="make all keys in this token; the passphrase is its PIN")

    command("renew", credentials.renew, "replace the long-term certificate and its key")

    add = command("fetch", credentials.fetch, "get pseudonyms for a trip")
    add("--from", dest="start", type=inputs.moment, metavar="TIME", help="default: now")
    add("--for", dest="length", type=inputs.duration, metavar="DURATION", help="default: 10m")
    add("--until", dest="end", type=inputs.moment, metavar="TIME", help="instead of --for")
    _route_options(add)
    add("--lifetime", type=inputs.duration, metavar="DURATION", help="of each, where P1 allows")
    add("--pad", type=inputs.duration, default=0, metavar="DURATION", help="widen P1, P2 tickets")
    spread = "spend the tickets at random moments within this time, against linking by order"
    add("--spread", type=inputs.seconds, default=0, metavar="DURATION", help=spread)

    command("status", credentials.status, "show what the vehicle holds")

    add = command("sign", messages.sign, "sign a message under the current pseudonym")
    add("file", nargs="?", default="-", help="the payload; default: standard input")
    add("--text", help="the payload itself")
    add("--out", "-o", metavar="FILE", help="default: standard output")
    add("--psid", type=inputs.psid, help="IEEE 1609.2: a number, or a service such as CAM or SREM")
    place = "IEEE 1609.2: where the vehicle is, in degrees and metres, as a DENM needs"
    add("--location", type=inputs.location, metavar="LAT,LON[,ELEVATION]", help=place)
    add("--digest", action="store_true", help="name the pseudonym instead of carrying it")

    add = command("verify", messages.verify, "verify another vehicle's message")
    add("file", nargs="?", default="-", help="the message; default: standard input")
    add("--max-age", type=inputs.seconds, default=MAX_AGE, metavar="SECONDS", help="default: 30")
    add("--signer", metavar="FILE", help="the certificate that the message names by digest")
    add("--out", "-o", metavar="FILE", help="write the payload here")
    several: dict[str, Any] = {"action": "append", "default": [], "metavar": "FILE"}
    add("--its-root", **several, help="trust this IEEE 1609.2 root of another PKI instead")
    add("--its-certificate", **several, help="a certificate of that PKI's chain")
    add("--its-crl", **several, help="a CRL of that PKI")

    add = command("run", credentials.run, "keep the vehicle supplied until stopped")
    stock = "how far ahead, as far as the policy allows; default: 1h"
    add("--stock", type=inputs.duration, default=DEFAULT_STOCK, metavar="DURATION", help=stock)
    _route_options(add)
    serve = "also sign and verify for local programs, over HTTP there"
    add("--socket", type=inputs.not_empty, metavar="PATH", help=serve)
    add("--update-trust", action="store_true", help="also do `trust update` every few hours")

    text = "choose the other PKIs whose messages are believed"
    group = commands.add_parser("trust", help=text, description=f"{text[0].upper()}{text[1:]}.")
    _shared_options(group.add_argument, argparse.SUPPRESS)
    verbs = group.add_subparsers(metavar="VERB", required=True)
    add = command("add", trust.add, "take trust lists, CRLs, link certificates or roots", verbs)
    add("files", nargs="+", metavar="FILE", help="in the order in which they build on each other")
    manager = "the certificate of the trust list's manager"
    add("--manager", type=inputs.not_empty, metavar="FILE", help=manager)
    command("list", trust.show, "show the other roots, and what is held of each", verbs)
    add = command("remove", trust.remove, "stop trusting a manager's list, or one root", verbs)
    add("name", help="its name or id, from `trust list`")
    add = command("update", trust.update, "ask the addresses in the lists for newer ones", verbs)
    add("--url", type=inputs.not_empty, help="ask this mirror instead")

    add = command("crl", messages.crl, "update the CRL of every PCA")
    add("--pieces", action="store_true", help="only what is revoked now and in the next hour")

    add = command("ocsp", messages.ocsp, "ask whether pseudonyms are revoked")
    add("files", nargs="*", help="pseudonyms or messages; default: the current pseudonym")

    add = command("report", messages.report, "report a misbehaving vehicle's message to an RA")
    add("file", help="the message")
    add("--reason", default="")
    add("--ra", help="default: one that the suspect's PCA answers")

    add = command("export", credentials.export, "write pseudonyms, keys and chains as files")
    add("folder")

    add = command(
        "inspect", messages.inspect, "print a certificate, message, ticket, CRL or trust list"
    )
    add("file", help="raw, PEM, hex or base64; - for standard input")
    return top


def _shared_options(add: Add, default: object = None) -> None:
    home = "the unit's folder (or SECMACE_OBU_HOME; default: ~/.secmace-obu)"
    add("--home", metavar="DIR", default=default, help=home)
    add("--passphrase", default=default, help="of the keys (or SECMACE_OBU_PASSPHRASE)")
    add("--passphrase-file", metavar="FILE", default=default, help="a file that holds it")
    add("--json", action="store_true", default=default, help="print one JSON object")


def _route_options(add: Add) -> None:
    add("--domain", help="where the vehicle drives; default: at home")
    add("--pca", help="the one to prefer; default: the domain's first by name")
    add("--kind", help="`ordinary` to go as one; default: the station's own")
