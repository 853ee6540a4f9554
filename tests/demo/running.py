"""`secmace demo` as a user runs it."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from tests.support.programs import CHECKOUT
from tests.support.waiting import wait_for
from vpki.formats.registry import read_evidence


class Demo:
    def __init__(self, folder, *arguments, **settings):
        self.folder = folder
        own = {k: v for k, v in os.environ.items() if k not in ("DATABASE_URL", "REDIS_URL")}
        self.process = subprocess.Popen(
            [sys.executable, CHECKOUT / "manage.py", "demo", "--home", folder, *arguments],
            env={**own, **settings},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.communicate(timeout=120)

    def wait_for_file(self, name):
        path = self.folder / name
        wait_for(lambda: path.exists() or self.process.poll() is not None, name, 600)
        assert path.exists(), self.process.communicate()
        return path

    def ready(self):
        self.manifest = json.loads(self.wait_for_file("demo.json").read_text())
        self.authorities = {each["name"]: each for each in self.manifest["authorities"]}
        return self

    def finish(self, status=0):
        """Returns what it printed on both streams."""
        out, errors = self.process.communicate(timeout=600)
        assert self.process.returncode == status, out + errors
        return out, errors

    def pseudonyms(self, vehicle):
        """Each with its PCA's name and its file."""
        return [
            (batch["pca"], self.folder / name, read_evidence((self.folder / name).read_bytes())[0])
            for batch in vehicle["batches"]
            for name in batch["pseudonyms"]
        ]

    def children(self):
        """The processes that work in the demo's folder."""
        found = []
        for link in Path("/proc").glob("[0-9]*/cwd"):
            with suppress(OSError):
                if link.readlink().is_relative_to(self.folder.resolve()):
                    found.append(link.parent.name)
        return found
