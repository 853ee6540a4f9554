from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.management.base import write_output
from authority.management.failures import naming
from authority.management.root_commands import RootCommand
from vpki.encoding.files import read_file
from vpki.errors import SecmaceError
from vpki.keys import key_id
from vpki.x509.addresses import crl_url_in
from vpki.x509.certificates import load_certificate, read_csr
from vpki.x509.identity import Subject

DAYS = 5 * 365


class Command(RootCommand):
    help = "At the root: answer authorities' requests, each with a file for `apply` or `install`."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("requests", nargs="+", type=Path, metavar="REQUEST")
        parser.add_argument("--out", type=Path, help="default: the request's name, with .pem")
        parser.add_argument(
            "--crl-url",
            default="",
            metavar="URL",
            help="where stock tools find the root's CRL (default: at the authority itself)",
        )
        self.add_root_arguments(parser, DAYS)

    def run(self, options: Namespace) -> None:
        text, answers = self.answer(options)
        self.report(text, **(answers[0] if len(answers) == 1 else {}), certified=answers)

    def answer(self, options: Namespace) -> tuple[str, list[dict[str, str | None]]]:
        paths = list(dict.fromkeys(options.requests))
        if options.out and len(paths) > 1:
            raise SecmaceError("--out names one file, so it takes one request")
        outs = {path: options.out or path.with_suffix(".pem") for path in paths}
        requests = {path: read_file(path) for path in paths}
        for path, out in outs.items():  # all of them, before the root signs any
            self.check_certificate_output(out, options)
            with naming(path):
                Subject.from_name(read_csr(requests[path])[0])
        root, lines, answers = self.root(options), [], []
        for path, out in outs.items():
            with naming(path):
                subject, bundle = root.certify(
                    requests[path], self.now, options.days, options.crl_url
                )
            key = key_id(read_csr(requests[path])[1])
            crl_url = crl_url_in(load_certificate(bundle, "the certificate").extensions)
            write_output(out, bundle)
            lines.append(
                f"Certified {subject.name} as {subject.role.upper()} "
                f"in the domain {subject.domain}. "
                f"This is its key {subject.generation}, {key}. "
                f"Its address for the root's CRL is {crl_url or 'left out'}. "
                f"On its node: secmace install {out}, or `apply` again."
            )
            answers.append(
                {
                    "name": subject.name,
                    "role": subject.role,
                    "domain": subject.domain,
                    "key_id": key,
                    "crl_url": crl_url or None,
                    "certificate": str(out),
                }
            )
        return "\n".join(lines), answers
