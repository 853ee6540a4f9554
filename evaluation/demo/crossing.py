"""An ambulance asks for a green light, and the traffic light answers."""

import time

from evaluation.demo.checks import is_refused, require
from obu import Code, Obu, Period
from vpki.kinds.services import read_psid

JUNCTION = (59.3326, 18.0649)
REGION = f"{JUNCTION[0]},{JUNCTION[1]},500"
_APPROACH, _ELSEWHERE = (59.3301, 18.0601), (38.7223, -9.1393)


def cross(ambulance: Obu, light: Obu, car: Obu, until: int) -> str:
    """`car` is an ordinary one of the same PCA. Returns what happened."""
    srem, ssem, spatem = map(read_psid, ("srem", "ssem", "spatem"))
    for station in (ambulance, light):
        station.fetch(Period(int(time.time()), until))
    asked = light.verify(ambulance.sign(b"green, please", psid=srem, location=_APPROACH))
    require(asked.kind == "emergency", f"the traffic light took the ambulance for {asked.kind}")
    for psid, said in ((ssem, b"granted"), (spatem, b"green")):
        heard = ambulance.verify(light.sign(said, psid=psid, location=JUNCTION))
        require(
            (heard.kind, heard.region_unjudged) == ("roadside", ""), "the light is not believed"
        )

    def refused(station: Obu, psid: int, place: tuple[float, float]) -> bool:
        return is_refused(
            lambda: ambulance.verify(station.sign(b"green", psid=psid, location=place)),
            Code.NOT_PERMITTED,
        )

    require(refused(car, srem, _APPROACH), "an ordinary vehicle may ask for a green light")
    require(refused(light, spatem, _ELSEWHERE), "the traffic light is believed far from its place")
    return (
        f"{ambulance.vehicle_id} asked for a green light, and {light.vehicle_id} granted it.\n"
        "The truck may not ask, and the light is believed only within 500 m of its junction."
    )
