"""The released code, taken from git history, and the programs in `old/` that run on it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support.programs import CHEAP_PASSWORDS, CHECKOUT, skip_unless_in_ci

COMMITS = ("d0c256d", "0242dc8")
_PROGRAMS = Path(__file__).parent / "old"


class Release:
    def __init__(self, folder, commit=COMMITS[0]):
        git = ["git", "-c", f"safe.directory={CHECKOUT}", "-C", CHECKOUT]
        look = [*git, "cat-file", "-e", f"{commit}^{{commit}}"]
        if not shutil.which("git") or subprocess.run(look, capture_output=True).returncode:
            skip_unless_in_ci(f"this copy has no git history with the release, commit {commit}")
        archive = subprocess.run([*git, "archive", commit], stdout=subprocess.PIPE, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        self.folder = folder

    def run(self, program, **arguments):
        """What `main(**arguments)` in old/PROGRAM.py returns, in a process of the released code."""
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("SECMACE_", "DATABASE_URL", "DJANGO_", "PYTHONDONTWRITE"))
        }
        done = subprocess.run(
            [sys.executable, _PROGRAMS / "launch.py", program],
            input=json.dumps(arguments, default=str),
            env={**environment, "PYTHONPATH": os.pathsep.join([str(self.folder), CHEAP_PASSWORDS])},
            cwd=self.folder,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        answer = json.loads(done.stdout)
        # Today's code is installed too, and must not have stood in for the release.
        assert answer["files"]
        assert [f for f in answer["files"] if not Path(f).is_relative_to(self.folder)] == []
        return answer["result"]
