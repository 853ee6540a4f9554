"""A SoftHSM2 token in a temporary folder."""

import ctypes.util
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

from tests.support.programs import require_file, require_program
from vpki.keys.pkcs11 import disconnect

MODULE = str(Path("/usr/lib/softhsm/libsofthsm2.so").resolve())


@dataclass(frozen=True)
class SoftToken:
    folder: Path
    label: str
    pin: str

    @property
    def uri(self):
        return f"pkcs11:token={self.label}?module-path={MODULE}"

    @property
    def environment(self):
        return {"SOFTHSM2_CONF": str(self.folder / "softhsm2.conf")}

    @contextmanager
    def unplugged(self):
        (self.folder / "tokens").rename(self.folder / "away")
        (self.folder / "tokens").mkdir()
        try:
            yield
        finally:
            (self.folder / "tokens").rmdir()
            (self.folder / "away").rename(self.folder / "tokens")


@contextmanager
def soft_token(folder, label="secmace", pin="test-pin"):
    """A new token. Inside the block this process and its children find it, and no other.

    In a fixture: `with soft_token(tmp_path / "hsm") as token: yield token`.
    """
    program = require_program("softhsm2-util")
    require_file(MODULE)
    token = SoftToken(folder, label, pin)
    (folder / "tokens").mkdir(parents=True)
    (folder / "softhsm2.conf").write_text(
        f"directories.tokendir = {folder / 'tokens'}\nlog.level = ERROR\n"
    )
    with pytest.MonkeyPatch.context() as patch:
        for name, value in token.environment.items():
            patch.setenv(name, value)
        arguments = ["--free", "--label", label, "--pin", pin, "--so-pin", "officer-pin"]
        subprocess.run([program, "--init-token", *arguments], check=True, capture_output=True)
        disconnect()  # SoftHSM reads its configuration only when it starts
        try:
            yield token
        finally:
            disconnect()
            # SoftHSM leaves an error in OpenSSL's queue, which `ssl` would take for its own.
            ctypes.CDLL(ctypes.util.find_library("crypto")).ERR_clear_error()
