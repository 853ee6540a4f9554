from argparse import ArgumentParser, Namespace
from pathlib import Path

from authority.keys.founding import certification_request, file_stem
from authority.keys.rollover import next_key
from authority.management.base import NodeCommand, write_output


class Command(NodeCommand):
    help = (
        "Make an authority's next key, and write the request for the root. "
        "If a key already waits for its certificate, write that request again."
    )

    def arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name")
        parser.add_argument("--out", type=Path, help="default: NAME-GENERATION.csr")
        parser.add_argument("--pkcs11", metavar="URI", help="make the key in this token")
        parser.add_argument("--replace", action="store_true", help="abandon a key that waits")
        parser.add_argument(
            "--etsi-url", metavar="URL", help="serve ETSI stations at this address from this key on"
        )

    def run(self, options: Namespace) -> None:
        key, made = next_key(
            options.name,
            self.actor,
            self.now,
            token=options.pkcs11,
            replace=options.replace,
            etsi_url=options.etsi_url,
        )
        out = options.out or Path(f"{file_stem(key)}.csr")
        write_output(out, certification_request(key))
        self.report(
            f"Key {key.generation} of {options.name}, {key.key_id}, "
            f"{'is made' if made else 'still waits for its certificate'}. "
            f"At the root: secmace certify {out} --root FOLDER",
            name=options.name,
            generation=key.generation,
            key_id=key.key_id,
            request=str(out),
        )
