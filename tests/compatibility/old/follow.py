"""Whether a unit of the release gets a pseudonym and believes it, from each of some roots."""

import time
from pathlib import Path

from obu import Obu, Period
from vpki.errors import SecmaceError


def main(roots, url, tokens):
    return [
        drive(Path(each).read_bytes(), url, token)
        for each, token in zip(roots, tokens, strict=True)
    ]


def drive(root, url, token):
    try:
        with Obu.create(None, root, url) as obu:
            obu.enrol(token)
            obu.fetch(Period(int(time.time()), int(time.time()) + 120))
            return obu.verify(obu.sign(b"ice")).payload.decode()
    except SecmaceError as error:
        return str(error)
