"""The sample vehicles' drive through every protocol. Each step is checked before it is told."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evaluation.demo.checks import is_refused, on_crls, require, wait_until
from evaluation.demo.crossing import REGION, cross
from evaluation.demo.stage import KINDS, POLICY, Stage
from obu import Obu, Period, Pseudonym
from vpki.encoding.files import read_file
from vpki.kinds.presets import PRESETS

# The vehicles stock up as if it were this much later, in case an interval ends during the tour.
_MARGIN = 90
_CASE_SECONDS = 180

Say = Callable[[str, str], None]


@dataclass(frozen=True, slots=True)
class Sample:
    obu: Obu
    folder: Path
    revoked: bool = False


class Tour:
    """Every tour has new vehicles, so it does not matter how the one before ended."""

    def __init__(self, stage: Stage, say: Say, cleanup: ExitStack) -> None:
        self._stage, self._say, self._cleanup = stage, say, cleanup
        stage.state.runs += 1
        stage.state.save(stage.folder)
        self.evidence = stage.folder / "evidence" / f"eviction-{stage.state.runs}.jws"
        self.samples: list[Sample] = []
        self.stations: list[Sample] = []  # of the other kinds
        self._car, self._truck = self._enrol("car", "north"), self._enrol("truck", "south")
        self._visitor = self._enrol("visitor", "south")
        self._offender = self._enrol("offender", "north", revoked=True)
        say(
            "Enrol",
            f"{len(self.samples)} vehicles each traded a token for a long-term certificate.",
        )
        self._border = POLICY.cell(int(time.time()) + _MARGIN).end
        self._end = self._border + POLICY.refill_interval

    def drive(self) -> None:
        self._renew()
        self._fetch()
        self._cross()
        self._evict(self._misbehave())
        self._confirm()

    def is_current(self) -> bool:
        """Whether the vehicles still hold this interval and the next."""
        return time.time() + 10 < self._border

    def its_message(self) -> bytes:
        return self._truck.sign(b"slow traffic ahead")

    def register(self, kind: str, domain: str, *options: str) -> tuple[Path, str]:
        """The folder for a new vehicle's unit, and its enrolment token."""
        name = f"DEMO-{kind.upper()}-{self._stage.state.runs:03}"
        token = self._stage.deployment.register(f"ltca-{domain}", name, *options)
        return self._stage.folder / "vehicles" / name, token

    def _enrol(self, kind: str, domain: str, *options: str, revoked: bool = False) -> Obu:
        folder, token = self.register(kind, domain, *options)
        url = self._stage.deployment.urls[f"ltca-{domain}"]
        obu = self._cleanup.enter_context(Obu.create(folder, read_file(self._stage.root), url))
        obu.enrol(token)
        (self.stations if options else self.samples).append(Sample(obu, folder, revoked))
        return obu

    def _renew(self) -> None:
        first = self._car.ltc
        self._car.renew()
        require(self._car.ltc != first, "renewal gave the same certificate")
        self._say("Renew", f"{self._car.vehicle_id} replaced its certificate and key.")

    def _fetch(self) -> None:
        def fetch(obu: Obu, domain: str, start: int = 0, end: int = self._end) -> int:
            period = Period(start or int(time.time()), end)
            return len(obu.fetch(period, domain=domain, pca=f"pca-{domain}"))

        car, truck, visitor, offender = self._car, self._truck, self._visitor, self._offender
        self._say(
            "Fetch",
            f"{car.vehicle_id} spent anonymous tickets on {fetch(car, 'north')} X.509 pseudonyms,\n"
            f"and {truck.vehicle_id} on {fetch(truck, 'south')} IEEE 1609.2 ones.",
        )
        self._say(
            "Roam",
            f"{visitor.vehicle_id} of south got {fetch(visitor, 'north')} in north. "
            f"{offender.vehicle_id} of north got\n{fetch(offender, 'south', end=self._border)} "
            f"in south, and {fetch(offender, 'north', self._border)} at home for afterwards.",
        )

    def _cross(self) -> None:
        """Not in a demo that an earlier release made, or whose operators have changed this."""
        directory = self._truck.directory()
        ltca, pca = directory.find("ltca-south"), directory.find("pca-south")
        if not all(ltca.kind(kind) == pca.kind(kind) == PRESETS[kind] for kind in KINDS):
            return
        ambulance = self._enrol("ambulance", "south", "--kind=emergency")
        light = self._enrol("light", "south", "--kind=roadside", f"--region={REGION}")
        if all(station.status()["kind"] in KINDS for station in (ambulance, light)):
            self._say("Cross", cross(ambulance, light, self._truck, self._end))

    def _misbehave(self) -> str:
        """Returns the serial of the reported pseudonym."""
        greeting, alarm = b"hello", b"black ice ahead"
        self._truck.update_crls()
        heard = self._truck.verify(self._car.sign(greeting))
        message = self._offender.sign(alarm)
        suspect = self._truck.verify(message)
        require((heard.payload, suspect.payload) == (greeting, alarm), "a message changed")
        require(suspect.pca == "pca-south", "the offender did not sign under a foreign pseudonym")
        self._say("Sign", "The truck verified messages from the car and the offender, unnamed.")
        self._truck.report(message, "there is no ice")
        self._say("Report", "The offender's was a false alarm, so the truck reported it to the RA.")
        return suspect.pseudonym.serial.hex()

    def _evict(self, serial: str) -> None:
        node = self._stage.deployment.node_of("ra")

        def case(operator: str, *arguments: object) -> Any:
            password = self._stage.state.passwords[operator]
            return node.run("case", *arguments, "--operator", operator, input=password)

        request = "--suspect", serial, "--action", "evict", "--reason", "false ice warnings"
        number = case("ra-analyst", "file", *request)["case"]
        done = case("ra-approver", "approve", number, "--wait", _CASE_SECONDS)
        matched = [hop["authority"] for hop in done["hops"] if hop["ik_matches"]]
        chain = ["pca-south", "ltca-south", "ltca-north"]
        is_unnamed = done["state"] == "done" and matched == chain[:-1] and self._may_withhold()
        ended = f"the case ended as {done['state']}: {done['note']}"
        require(matched == chain or is_unnamed, ended)
        self._say(
            "Resolve",
            f"An analyst filed case {number} from that foreign pseudonym, and an approver agreed.\n"
            f"The RA checked each link: {', then '.join(matched)}.",
        )
        self.evidence.parent.mkdir(exist_ok=True)
        case("ra-identity-viewer", "evidence", number, "--out", self.evidence)
        named = node.run("verify_evidence", self.evidence, "--root", self._stage.root)["vehicle"]
        expected = None if is_unnamed else self._offender.vehicle_id
        require(named == expected, f"the evidence names {named}")
        whom = named or "nobody, as ltca-north's rules demand"
        self._say("Prove", f"The evidence verifies with only the root, and names {whom}.")

    def _may_withhold(self) -> bool:
        """An operator may since have told the offender's LTCA to give no name without consent."""
        node = self._stage.deployment.node_of("ltca-north")
        rules = node.run("consent", "list", "--ltca", "ltca-north")["rules"]
        return bool(rules["identify"]) or rules["identifications"] is not None

    def _confirm(self) -> None:
        witness, offender = self._truck, self._offender

        def is_listed() -> bool:
            return all(on_crls(_unexpired(offender), witness.directory()))

        wait_until(is_listed, "the CRLs list the offender's pseudonyms")
        held = _unexpired(offender)
        states = {status.state for status in witness.check_status(held)}
        require(states == {"revoked"}, f"OCSP calls the offender's pseudonyms {states}")
        others = [p for each in self.samples if not each.revoked for p in _unexpired(each.obu)]
        states = {status.state for status in witness.check_status(others)}
        require(states == {"good"}, f"OCSP calls the other pseudonyms {states}")
        require(not any(on_crls(others, witness.directory())), "a CRL lists an innocent vehicle")
        witness.update_crls()
        require(is_refused(lambda: witness.verify(offender.sign(b"ice"))), "the offender is heard")
        later = Period(self._end, self._end + 1)
        require(is_refused(lambda: offender.fetch(later)), "the offender still gets tickets")
        self._say(
            "Evict",
            f"CRLs and OCSP say revoked for its {len(held)} pseudonyms in both domains, and good "
            f"for the\nother {len(others)}. The truck refuses its messages, and it gets no ticket.",
        )


def _unexpired(obu: Obu) -> list[Pseudonym]:
    return [pseudonym for pseudonym in obu.pseudonyms() if pseudonym.period.end > time.time()]
