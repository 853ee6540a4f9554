"""Little stretching of passwords, in the tests' process and in each that inherits its PYTHONPATH.

The real cost is half a second a time. Backups have it where PYTEST_REAL_SCRYPT is set, so that the
release's are made and opened as a user's would be.
"""

import os
import sys
from importlib.machinery import PathFinder


def _passwords(module):
    module.PBKDF2PasswordHasher.iterations = 1000


def _backups(module):
    real = module.Scrypt

    def scrypt(salt, *, n, **others):
        return real(salt, n=n if os.environ.get("PYTEST_REAL_SCRYPT") else 2**8, **others)

    module.Scrypt = scrypt


CHANGES = {"django.contrib.auth.hashers": _passwords, "operations.backups.archive": _backups}


class _AfterImport:
    """Importing them here would slow every process that needs neither."""

    def find_spec(self, name, path, target=None):
        if name not in CHANGES or not (spec := PathFinder.find_spec(name, path)):
            return None
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (execute(module), CHANGES[name](module))
        return spec


sys.meta_path.insert(0, _AfterImport())
