from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.management.base import Command as BaseCommand
from vpki.directory.trust import load_root
from vpki.encoding.files import read_file
from vpki.encoding.pem import read_binary, read_der
from vpki.period import show_time
from vpki.protocol.evidence import verify_evidence


class Command(BaseCommand):
    help = "Check a case's evidence offline, with nothing but the root certificate."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("evidence", type=Path)
        parser.add_argument("--root", type=Path, required=True, help="root.pem")
        for option, text in (
            ("--crl", "a root's CRL: refuse evidence that rests on an authority which it lists"),
            ("--cross-certificate", "from this root, for evidence from an RA under another"),
        ):
            parser.add_argument(
                option, type=Path, action="append", default=[], metavar="FILE", help=text
            )

    def run(self, options: Namespace) -> None:
        root = load_root(read_file(options.root))
        finding = verify_evidence(
            read_binary(read_file(options.evidence)),
            root,
            [read_der(read_file(p), str(p), "CERTIFICATE") for p in options.cross_certificate],
            [read_der(read_file(p), str(p), "X509 CRL") for p in options.crl],
        )
        evidence, identity, mismatch = finding.evidence, finding.identity, finding.mismatch
        serial, chain = finding.pseudonym.pseudonym.serial.hex(), [a.name for a in finding.chain]
        # An LTCA that evicts without naming ends the chain, but shows no LTC to recompute an IK.
        recomputed = chain[: len(evidence.hops)]
        lines = [
            f"The evidence is genuine: {finding.ra.name} signed it, "
            f"{show_time(evidence.finished)}, for a case to {evidence.action}.",
            f"Pseudonym {serial}. The IK matches at: {', '.join(recomputed) or 'no authority'}.",
        ]
        if identity:
            lines.append(f"The vehicle is {identity.vehicle_id}, of {identity.ltca.domain}.")
        elif finding.basis:
            lines.append(f"{chain[-1]} has evicted the ticket's holder. No vehicle is named.")
        lines += [str(each) for each in (finding.basis, finding.border) if each]
        followed, silent = ([x.name for x in each] for each in (finding.followed, finding.silent))
        if followed:
            lines.append(f"These have signed that they follow the eviction: {', '.join(followed)}.")
        if silent and evidence.confirmations:
            lines.append(f"These have not: {', '.join(silent)}.")
        if mismatch:
            claim = "It proves" if finding.proven else f"It has only the word of {finding.ra.name}"
            lines.append(f"{claim} that the {mismatch}.")
        self.report(
            "\n".join(lines),
            case=evidence.case,
            action=evidence.action,
            serial=serial,
            chain=chain,
            vehicle=identity and identity.vehicle_id,
            at_fault=mismatch and mismatch.authority,
            proven=finding.proven,
            basis=finding.basis,
            on_word_of=finding.on_word_of if finding.basis else [],
            followed=followed,
            not_confirmed=silent,
            other_pki=finding.border and finding.border.request.ea,
        )
