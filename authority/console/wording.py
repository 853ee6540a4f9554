"""Times and amounts as the console writes them."""

from vpki.period import UNITS, to_datetime


def moment(time: int) -> str:
    return f"{to_datetime(time):%Y-%m-%d %H:%M:%S} UTC"


def amount(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def exact_duration(seconds: int) -> str:
    unit, size = next(unit for unit in UNITS if seconds % unit[1] == 0)
    return amount(seconds // size, unit)
