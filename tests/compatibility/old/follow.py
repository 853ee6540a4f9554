"""The release's units and its root's folder, around a change of root."""

import time
from pathlib import Path

from obu import Obu, Period
from vpki.errors import SecmaceError

try:
    from vpki.root import Root
except ImportError:  # the later of the two releases
    from vpki.directory.root import Root


def main(step, **arguments):
    try:
        return {"drive": drive, "create": create, "revoke": revoke}[step](**arguments)
    except SecmaceError as error:
        return str(error)


def drive(home, root, url, token):
    with Obu.create(Path(home), Path(root).read_bytes(), url) as obu:
        obu.enrol(token)
        obu.fetch(Period(int(time.time()), int(time.time()) + 120))
        return obu.verify(obu.sign(b"ice")).payload.decode()


def create(folder):
    Root.create(Path(folder), "root", int(time.time()))


def revoke(folder):
    Root(Path(folder)).publish_crl(int(time.time()))
