from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.management.base import write_output
from authority.management.root_commands import RootCommand
from vpki.encoding.files import read_file
from vpki.keys import key_id
from vpki.x509.addresses import crl_url_in
from vpki.x509.certificates import load_certificate, read_csr


class Command(RootCommand):
    help = "At the root: answer an authority's request with a file for `install`."

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("request", type=Path)
        parser.add_argument("--out", type=Path, help="default: the request's name, with .pem")
        parser.add_argument(
            "--crl-url",
            default="",
            metavar="URL",
            help="where stock tools find the root's CRL (default: at the authority itself)",
        )
        self.add_root_arguments(parser, 5 * 365)

    def run(self, options: Namespace) -> None:
        request = read_file(options.request)
        out = options.out or options.request.with_suffix(".pem")
        self.check_certificate_output(out, options)
        subject, bundle = self.root(options).certify(
            request, self.now, options.days, options.crl_url
        )
        key = key_id(read_csr(request)[1])
        crl_url = crl_url_in(load_certificate(bundle, "the certificate").extensions)
        write_output(out, bundle)
        self.report(
            f"Certified {subject.name} as {subject.role.upper()} in the domain {subject.domain}. "
            f"This is its key {subject.generation}, {key}. "
            f"Its address for the root's CRL is {crl_url or 'left out'}. "
            f"On its node: secmace install {out}",
            name=subject.name,
            role=subject.role,
            domain=subject.domain,
            key_id=key,
            crl_url=crl_url or None,
            certificate=str(out),
        )
