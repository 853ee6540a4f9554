"""Everything that varies comes from the environment. `docs/settings.md` is the reference."""

import os
from pathlib import Path

from django.utils.functional import lazy

from secmace_site import environment
from vpki.messages import CLOCK_SKEW
from vpki.puzzle import LONGEST_TOUR

SECMACE_HOME = Path(os.environ.get("SECMACE_HOME") or "~/.secmace").expanduser().absolute()
SECMACE_KEY_PASSPHRASE = environment.secret("SECMACE_KEY_PASSPHRASE")
SECMACE_ROOT_PASSPHRASE = environment.secret("SECMACE_ROOT_PASSPHRASE")
SECMACE_CLOCK_SKEW = environment.number("SECMACE_CLOCK_SKEW", CLOCK_SKEW, 1, 300)
SECMACE_CRL_INTERVAL = environment.number("SECMACE_CRL_INTERVAL", 60, 1, 86_400)
SECMACE_SYNC_INTERVAL = environment.number("SECMACE_SYNC_INTERVAL", 5, 1, 3600)
SECMACE_RATE_LIMIT = environment.number("SECMACE_RATE_LIMIT", 60, 1, 60_000)
SECMACE_RATE_BURST = environment.number("SECMACE_RATE_BURST", 200, 0, 10**9)
SECMACE_PUZZLE_LENGTH = environment.number("SECMACE_PUZZLE_LENGTH", 5, 1, LONGEST_TOUR)
SECMACE_PUZZLE_THRESHOLD = environment.number("SECMACE_PUZZLE_THRESHOLD", 200, 1, 10**6)
SECMACE_PUZZLE_GUIDES = environment.guide_urls("SECMACE_PUZZLE_GUIDES")
SECMACE_PUZZLE_SECRET = environment.long_secret("SECMACE_PUZZLE_SECRET")
SECMACE_BACKUP_PASSPHRASE = environment.secret("SECMACE_BACKUP_PASSPHRASE")
SECMACE_TLS_PROXIES = environment.networks("SECMACE_TLS_PROXIES")
SECMACE_LOG_FORMAT = environment.choice("SECMACE_LOG_FORMAT", "plain", "json")
REDIS_URL = environment.secret("REDIS_URL")

DEBUG = False
SECRET_KEY = lazy(environment.secret_key, str)(SECMACE_HOME)
DATABASES = {"default": environment.database(SECMACE_HOME)}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
TIME_ZONE = "UTC"
USE_I18N = False

INSTALLED_APPS = [
    "secmace_site",
    "authority",
    "vehicles",
    "ltca",
    "pca",
    "ra",
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "rest_framework",
]

# Requests to an authority's port end in the first of these. The others are the console's.
MIDDLEWARE = ["secmace_site.routing.route_by_listener"]
ROOT_URLCONF = "secmace_site.urls"
WSGI_APPLICATION = "secmace_site.wsgi.application"
REST_FRAMEWORK = {"UNAUTHENTICATED_USER": None}

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the templates inside this package.
_TEMPLATES = next(
    (p for p in (_PACKAGE / "templates", _PACKAGE.parent / "templates") if p.is_dir()), _PACKAGE
)
TEMPLATES = [
    {
        "BACKEND": "django.template.backends.django.DjangoTemplates",
        "DIRS": [_TEMPLATES],
        "APP_DIRS": True,
    }
]

AUTH_PASSWORD_VALIDATORS = [
    {
        "NAME": "django.contrib.auth.password_validation.MinimumLengthValidator",
        "OPTIONS": {"min_length": 12},
    },
    {"NAME": "django.contrib.auth.password_validation.CommonPasswordValidator"},
]

LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {
        "plain": {"format": "%(asctime)s %(levelname)s %(name)s: %(message)s"},
        "json": {"()": "secmace_site.logs.JsonFormatter"},
    },
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": SECMACE_LOG_FORMAT}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    # Refusals are counted, not logged: a log of who asked when is what an observer wants.
    "loggers": {"django.request": {"level": "ERROR"}},
}
