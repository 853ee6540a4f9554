"""Types of command-line arguments. Free of Django, as planning is."""

from argparse import ArgumentTypeError


def positive(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and 0 < int(text[:12]) < 10**9):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 1 to 999,999,999")
    return int(text)
