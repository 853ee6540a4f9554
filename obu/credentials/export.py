"""Pseudonyms, their keys and their chains as plain files, for a V2X stack to load."""

from collections.abc import Sequence
from pathlib import Path

from obu.credentials.keyring import Keyring
from obu.store.records import Held
from vpki.directory import Directory
from vpki.encoding.files import write_private
from vpki.encoding.pem import to_pem
from vpki.errors import SecmaceError
from vpki.keys import SoftwareKey
from vpki.period import to_datetime
from vpki.x509.certificates import to_der


def export(
    folder: Path, holdings: Sequence[Held], keyring: Keyring, directory: Directory
) -> list[Path]:
    files = {"root.pem": to_pem("CERTIFICATE", to_der(directory.trust.root))}
    pseudonyms = []
    for held in holdings:
        pseudonym = held.pseudonym
        issuer = directory.verify_pseudonym(pseudonym).issuer.certificate
        name = f"pseudonym-{to_datetime(pseudonym.period.start):%Y%m%dT%H%M%SZ}"
        chain = f"chain-{held.pca}-{issuer.key_id[:8]}"
        if pseudonym.format == "x509":
            pseudonyms.append(f"{name}.pem")
            files[f"{name}.pem"] = to_pem("CERTIFICATE", pseudonym.encoded)
            cross = directory.trust.path_from(issuer.x509)
            files[f"{chain}.pem"] = b"".join(
                to_pem("CERTIFICATE", to_der(c)) for c in (issuer.x509, *cross)
            )
        else:
            pseudonyms.append(f"{name}.oer")
            files[f"{name}.oer"] = pseudonym.encoded
            files[f"{chain}.oer"], files[f"{chain}-root.oer"] = issuer.its_chain
        if held.key.uri:
            files[f"{name}.uri"] = f"{held.key.uri}\n".encode()
        elif isinstance(signer := keyring.signer(held.key), SoftwareKey):
            files[f"{name}.key"] = signer.to_pem()
    try:
        for name, content in files.items():
            write_private(folder / name, content)
    except OSError as error:
        raise SecmaceError(f"cannot write to {folder}: {error.strerror}") from error
    return [folder / name for name in pseudonyms]
