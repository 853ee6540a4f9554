"""The release's root, and one of its units while today's server gets an ETSI door."""

import time
from pathlib import Path

from vpki.root import Root

from obu import Obu, Period


def main(step, folder, **arguments):
    return {"root": root, "enrol": enrol, "go on": go_on}[step](Path(folder), **arguments)


def root(folder):
    Root.create(folder, "root", int(time.time()))


def enrol(folder, root, url, token):
    with Obu.create(folder, Path(root).read_bytes(), url) as obu:
        obu.enrol(token)
        obu.fetch(Period(int(time.time()), int(time.time()) + 1200))
        return obu.sign(b"before").hex()


def go_on(folder, messages):
    with Obu.open(folder) as obu:
        held, end = len(obu.pseudonyms()), obu.pseudonyms()[-1].period.end
        obu.renew()
        obu.fetch(Period(end, end + 60))
        obu.update_crls()
        heard = [obu.verify(bytes.fromhex(each), max_age=600).payload.decode() for each in messages]
        return {"fetched": len(obu.pseudonyms()) > held, "heard": heard}
