"""The only place where a server reads the time. No setting or request moves it."""

import time

from django.conf import settings


def now() -> int:
    return int(time.time())


def skew() -> int:
    return int(settings.SECMACE_CLOCK_SKEW)
