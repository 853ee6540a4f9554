"""Times and amounts as the console writes them."""

from vpki.period import DAY, to_datetime

_UNITS = (("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1))


def moment(time: int) -> str:
    return f"{to_datetime(time):%Y-%m-%d %H:%M:%S} UTC"


def amount(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: int) -> str:
    """Rounded down, in the largest unit that fits twice."""
    unit, size = next((u for u in _UNITS if seconds >= 2 * u[1]), _UNITS[-1])
    return amount(seconds // size, unit)


def exact_duration(seconds: int) -> str:
    unit, size = next(unit for unit in _UNITS if seconds % unit[1] == 0)
    return amount(seconds // size, unit)
