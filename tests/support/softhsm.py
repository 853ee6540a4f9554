"""A SoftHSM2 token in a temporary folder."""

import ctypes.util
from contextlib import contextmanager

import pytest

from evaluation.testbed.softhsm import MODULE, SoftHsm
from tests.support.programs import require_file, require_program
from vpki.keys.pkcs11 import disconnect


@contextmanager
def soft_hsm(folder, label="secmace", pin="test-pin"):
    """A new token. Inside the block this process and its children find it, and no other.

    In a fixture: `with soft_token(tmp_path / "hsm") as token: yield token`.
    """
    require_program("softhsm2-util")
    require_file(MODULE)
    token = SoftHsm(folder, label, pin).create()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in token.environment.items():
            patch.setenv(name, value)
        disconnect()  # SoftHSM reads its configuration only when it starts
        try:
            yield token
        finally:
            disconnect()
            # SoftHSM leaves an error in OpenSSL's queue, which `ssl` would take for its own.
            ctypes.CDLL(ctypes.util.find_library("crypto")).ERR_clear_error()
