"""A SoftHSM2 token in a folder of its own."""

import fcntl
import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

MODULE = str(Path("/usr/lib/softhsm/libsofthsm2.so").resolve())


def is_installed() -> bool:
    return bool(shutil.which("softhsm2-util")) and Path(MODULE).exists()


@dataclass(frozen=True)
class SoftHsm:
    folder: Path
    label: str = "secmace"
    pin: str = "test-pin"

    @property
    def uri(self) -> str:
        return f"pkcs11:token={self.label}?module-path={MODULE}"

    @property
    def environment(self) -> dict[str, str]:
        return {"SOFTHSM2_CONF": str(self.folder / "softhsm2.conf")}

    def create(self) -> Self:
        (self.folder / "tokens").mkdir(parents=True)
        (self.folder / "softhsm2.conf").write_text(
            f"directories.tokendir = {self.folder / 'tokens'}\nlog.level = ERROR\n"
        )
        pins = ["--pin", self.pin, "--so-pin", "officer-pin"]
        subprocess.run(
            ["softhsm2-util", "--init-token", "--free", "--label", self.label, *pins],
            env=os.environ | self.environment,
            check=True,
            capture_output=True,
        )
        return self

    @contextmanager
    def unplugged(self) -> Iterator[None]:
        (self.folder / "tokens").rename(self.folder / "away")
        (self.folder / "tokens").mkdir()
        try:
            yield
        finally:
            (self.folder / "tokens").rmdir()
            (self.folder / "away").rename(self.folder / "tokens")

    @contextmanager
    def hung(self) -> Iterator[None]:
        """Other processes' calls wait inside the library, for the locks on its files."""
        with ExitStack() as stack:
            for path in self.folder.glob("tokens/*/*.object"):
                fcntl.lockf(stack.enter_context(path.open("r+b")), fcntl.LOCK_EX)
            yield
