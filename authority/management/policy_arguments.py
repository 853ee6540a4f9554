"""The command-line arguments that describe a domain."""

from argparse import ArgumentParser, Namespace

import msgspec

from authority.management.arguments import positive
from vpki.period import DAY
from vpki.policy import KINDS, PRESETS, Policy


def add_domain_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("name", metavar="DOMAIN")
    parser.add_argument(
        "--preset",
        type=str.lower,
        choices=PRESETS,
        help="`online` allows a day of stock, and `offline` 30 days; the options below change it",
    )
    parser.add_argument("--policy", dest="kind", type=str.upper, choices=KINDS)
    for flags, field, text in (
        (("--gamma", "--refill-interval"), "refill_interval", "the refill interval (600)"),
        (("--tau", "--pseudonym-lifetime"), "pseudonym_lifetime", "a pseudonym's lifetime (60)"),
        (("--max-ticket-lifetime",), "max_ticket_lifetime", "the longest ticket (86400)"),
        (("--max-advance",), "max_advance", "how far ahead a ticket may start (86400)"),
    ):
        parser.add_argument(*flags, dest=field, type=positive, metavar="SECONDS", help=text)
    parser.add_argument(
        "--lifetime-bounds",
        nargs=2,
        type=positive,
        metavar=("SHORTEST", "LONGEST"),
        help="under P1, let vehicles choose their pseudonym lifetime",
    )
    parser.add_argument("--resolution-days", type=positive, help="how long records are kept (90)")
    parser.add_argument("--ltc-days", type=positive, help="how long an LTC lasts (730)")


def policy_from(options: Namespace, base: Policy) -> Policy:
    fields = msgspec.structs.asdict(PRESETS.get(options.preset, base))
    given = {name: value for name in fields if (value := getattr(options, name)) is not None}
    if "lifetime_bounds" in given:
        given["lifetime_bounds"] = tuple(given["lifetime_bounds"])
    elif given.get("kind", "P1") != "P1":
        given["lifetime_bounds"] = None
    return Policy(**{**fields, **given})


def periods_from(options: Namespace) -> dict[str, int | None]:
    return {
        "resolution_period": options.resolution_days and options.resolution_days * DAY,
        "ltc_lifetime": options.ltc_days and options.ltc_days * DAY,
    }
