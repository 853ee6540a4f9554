"""Two of the release's units: they `drive`, and later `notice` that one has been evicted."""

import time
from pathlib import Path

from evaluation.demo.checks import on_crls, wait_until
from obu import Obu, Period, Refusal


def main(step, folder, **arguments):
    return {"drive": drive, "notice": notice}[step](Path(folder), **arguments)


def drive(folder, root, domain, units):
    """`units` has the URL and token of a native, and of a visitor."""
    trip = Period(int(time.time()), int(time.time()) + 1200)
    for name, (url, token) in units.items():
        with Obu.create(folder / name, Path(root).read_bytes(), url) as obu:
            obu.enrol(token)
            obu.renew()
            obu.fetch(trip, domain=domain)
    with Obu.open(folder / "native") as native, Obu.open(folder / "visitor") as visitor:
        native.update_crls()
        message = visitor.sign(b"ice")
        heard = native.verify(message, max_age=600)
        return {
            "formats": sorted({p.format for p in native.pseudonyms() + visitor.pseudonyms()}),
            "heard": [heard.payload.decode(), heard.pca],
            "serial": heard.pseudonym.serial.hex(),
            "ocsp": states(native, visitor),
            "reported_to": native.report(message, "there is no ice"),
        }


def notice(folder):
    with Obu.open(folder / "native") as native, Obu.open(folder / "visitor") as visitor:
        last = visitor.pseudonyms()[-1]
        wait_until(lambda: all(on_crls([last], native.directory())), "a CRL lists the visitor")
        native.update_crls()
        end = last.period.end
        return {
            "verify": refusal(lambda: native.verify(visitor.sign(b"ice"), max_age=600)),
            "verify_innocent": refusal(lambda: native.verify(native.sign(b"hi"), max_age=600)),
            "fetch": refusal(lambda: visitor.fetch(Period(end, end + 60))),
            "ocsp": states(native, visitor),
        }


def states(native, visitor):
    last = [native.pseudonyms()[-1], visitor.pseudonyms()[-1]]
    return [status.state for status in native.check_status(last)]


def refusal(action):
    try:
        action()
    except Refusal as error:
        return error.code
    return None
