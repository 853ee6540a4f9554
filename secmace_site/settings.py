"""What varies comes from the environment. `make docs` copies the `#:` comments to the manual."""

from datetime import timedelta
from pathlib import Path
from urllib.parse import urlsplit

from django.utils.functional import lazy

from operations.configuration import environment
from operations.configuration.settings_file import find_node
from vpki.keys import hsm_deadline
from vpki.period import CLOCK_SKEW
from vpki.protocol.puzzle import LONGEST_TOUR

#: The node's folder: keys, TLS certificates and, by default, the database. By default `~/.secmace`.
SECMACE_HOME = find_node()[0]
#: Encrypts the key files that this node makes. For keys in an HSM, the PIN.
SECMACE_KEY_PASSPHRASE = environment.secret("SECMACE_KEY_PASSPHRASE")
#: The same for the root's key, on the root's machine.
SECMACE_ROOT_PASSPHRASE = environment.secret("SECMACE_ROOT_PASSPHRASE")
#: Seconds by which a request's time may differ from the server's.
SECMACE_CLOCK_SKEW = environment.number("SECMACE_CLOCK_SKEW", CLOCK_SKEW, 1, 300)
#: Seconds between CRLs when nothing is revoked. A CRL is valid for three intervals, and at least
#: 600 s.
SECMACE_CRL_INTERVAL = environment.number("SECMACE_CRL_INTERVAL", 60, 1, 86_400)
#: Seconds between fetches of the LTCAs' lists of revoked tickets, between copies of the peers'
#: CRLs, and between check-ins with them.
SECMACE_SYNC_INTERVAL = environment.number("SECMACE_SYNC_INTERVAL", 5, 1, 3600)
#: Seconds that a command or task waits for one statement of PostgreSQL, or for its turn to write to
#: SQLite. It also sets the server's own limits.
SECMACE_DATABASE_TIMEOUT = environment.number("SECMACE_DATABASE_TIMEOUT", 30, 1, 86_400)
#: Seconds for each call into an HSM. `secmace-obu` reads it too.
SECMACE_TOKEN_TIMEOUT = environment.number(
    hsm_deadline.VARIABLE, hsm_deadline.SECONDS, 1, hsm_deadline.LONGEST
)
hsm_deadline.configure(SECMACE_TOKEN_TIMEOUT)  # it may come from the node's file
#: Seconds within which a new backup is expected. 0 turns the warning off.
SECMACE_BACKUP_INTERVAL = environment.number("SECMACE_BACKUP_INTERVAL", 86_400, 0, 10**9)
#: Ticket requests a minute that one vehicle may keep up.
SECMACE_RATE_LIMIT = environment.number("SECMACE_RATE_LIMIT", 60, 1, 60_000)
#: Ticket requests that a vehicle may make at once, beyond twice what it takes to stock up.
SECMACE_RATE_BURST = environment.number("SECMACE_RATE_BURST", 200, 0, 10**9)
#: Stops on a tour of the puzzle.
SECMACE_PUZZLE_LENGTH = environment.number("SECMACE_PUZZLE_LENGTH", 5, 1, LONGEST_TOUR)
#: Refused requests a second at which an authority in `auto` starts asking for tours.
SECMACE_PUZZLE_THRESHOLD = environment.number("SECMACE_PUZZLE_THRESHOLD", 200, 1, 10**6)
#: The URLs of two or more guides of the puzzle. By default, the authority itself.
SECMACE_PUZZLE_GUIDES = environment.guide_urls("SECMACE_PUZZLE_GUIDES")
#: At least 32 characters. Needed only by guides that run as `secmace guide`, and their authorities.
SECMACE_PUZZLE_SECRET = environment.long_secret("SECMACE_PUZZLE_SECRET")
#: Encrypts and opens backups. Without it, `backup FILE` makes one and writes it to `FILE.key`.
SECMACE_BACKUP_PASSPHRASE = environment.secret("SECMACE_BACKUP_PASSPHRASE")
#: Addresses or networks of the proxies that terminate TLS. Only from them is a forwarded client
#: certificate believed.
SECMACE_TLS_PROXIES = environment.networks("SECMACE_TLS_PROXIES")
#: `json` writes one object a line, from `serve` and from Celery.
SECMACE_LOG_FORMAT = environment.choice("SECMACE_LOG_FORMAT", "plain", "json")
#: `ldaps://host` or `ldap://host`. With it, the node publishes its directory there.
SECMACE_LDAP_URL = environment.text("SECMACE_LDAP_URL")
#: The entry under which it publishes. By default, the URL's path.
SECMACE_LDAP_BASE_DN = environment.text("SECMACE_LDAP_BASE_DN")
#: The account that may write there.
SECMACE_LDAP_BIND_DN = environment.text("SECMACE_LDAP_BIND_DN")
#: That account's password.
SECMACE_LDAP_PASSWORD = environment.secret("SECMACE_LDAP_PASSWORD")
#: A PEM file of the CAs that may vouch for the LDAP server. By default, the system's.
SECMACE_LDAP_CA = environment.text("SECMACE_LDAP_CA")
#: The client's secret at the provider of [single sign-on](../operate/sign-on.md).
SECMACE_SIGN_ON_SECRET = environment.secret("SECMACE_SIGN_ON_SECRET")
#: Options for `secmace serve`, unless its command line has them. `apply` writes it from the node's
#: file.
SECMACE_SERVE_DEFAULTS = environment.words("SECMACE_SERVE_DEFAULTS")
#: `redis://host:6379/0`, `unix:///run/redis.sock`, or `rediss://host?ssl_ca_certs=FILE`, which is
#: always verified. With it, Celery's worker and beat run the scheduled tasks. A Sentinel is
#: refused.
REDIS_URL = environment.redis_url()

DEBUG = False
#: SECMACE_SECRET_KEY: Django's secret, which is made on first use. Replicas must share it.
SECRET_KEY = lazy(environment.secret_key, str)(SECMACE_HOME)
#: DATABASE_URL: `postgresql://user:password@host/name`, or libpq's `host=… dbname=…`. The password
#: may be pasted as it is, but write a `%` as `%25`. As the option `password=`, it must be
#: percent-encoded. The database must be in UTF8. With `host1:5432,host2:5432`, the node uses
#: whichever takes writes. Without it, the node uses SQLite.
DATABASES = {"default": environment.database(SECMACE_HOME)}
DEFAULT_AUTO_FIELD = "django.db.models.BigAutoField"
TIME_ZONE = "UTC"
USE_I18N = False

INSTALLED_APPS = [
    "secmace_site",
    "evaluation",
    "operations",
    "authority",
    "vehicles",
    "ltca",
    "pca",
    "ra",
    "django.contrib.admin.apps.SimpleAdminConfig",  # the pages load with secmace_site.urls
    "django.contrib.auth",
    "django.contrib.contenttypes",
    "django.contrib.messages",
    "django.contrib.sessions",
    "django_otp.plugins.otp_totp",
    "axes",
    "rest_framework",
]

# Requests to an authority's port end in the first of these. The others are the console's.
MIDDLEWARE = [
    "operations.server.routing.route_by_listener",
    "authority.console.arrival.by_arrival",
    "django.middleware.security.SecurityMiddleware",
    "csp.middleware.CSPMiddleware",
    "whitenoise.middleware.WhiteNoiseMiddleware",
    "django.contrib.sessions.middleware.SessionMiddleware",
    "django.middleware.common.CommonMiddleware",
    "django.middleware.csrf.CsrfViewMiddleware",
    "django.contrib.auth.middleware.AuthenticationMiddleware",
    "django_otp.middleware.OTPMiddleware",
    "django.contrib.messages.middleware.MessageMiddleware",
    "django.middleware.clickjacking.XFrameOptionsMiddleware",
    "axes.middleware.AxesMiddleware",
]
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
        "OPTIONS": {
            "context_processors": [
                "django.template.context_processors.request",
                "django.contrib.auth.context_processors.auth",
                "django.contrib.messages.context_processors.messages",
            ]
        },
    }
]
STATIC_URL = "/static/"
WHITENOISE_USE_FINDERS = True  # straight from the installed packages, with no collectstatic

# The console speaks plain HTTP, to a TLS proxy or an SSH tunnel. See authority/console/arrival.py.
#: With 1, the console asks for neither TOTP nor HTTPS, and must be bound to loopback.
SECMACE_DEMO = environment.switch("SECMACE_DEMO")
#: SECMACE_CONSOLE_ORIGINS: The addresses at which a TLS proxy offers the console, such as
#: `https://pki.example.org`. Without it, the console answers only as `localhost`.
CSRF_TRUSTED_ORIGINS = environment.origins("SECMACE_CONSOLE_ORIGINS")
_NAMES = [urlsplit(origin).hostname or "" for origin in CSRF_TRUSTED_ORIGINS]
ALLOWED_HOSTS = [f"[{n}]" if ":" in n else n for n in ("localhost", "127.0.0.1", "::1", *_NAMES)]
SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https") if CSRF_TRUSTED_ORIGINS else None
SECURE_SSL_REDIRECT = SESSION_COOKIE_SECURE = CSRF_COOKIE_SECURE = not SECMACE_DEMO
SECURE_HSTS_SECONDS = 365 * 86_400
SECURE_HSTS_INCLUDE_SUBDOMAINS = SECURE_HSTS_PRELOAD = True
SESSION_COOKIE_AGE = 8 * 3600
SESSION_EXPIRE_AT_BROWSER_CLOSE = CSRF_COOKIE_HTTPONLY = True
CSRF_FAILURE_VIEW = "authority.console.errors.stale_form"
MESSAGE_STORAGE = "django.contrib.messages.storage.session.SessionStorage"
CONTENT_SECURITY_POLICY = {
    "DIRECTIVES": {
        **{name: ["'none'"] for name in ("default-src", "base-uri", "frame-ancestors")},
        **{f"{name}-src": ["'self'"] for name in ("script", "style", "img", "connect")},
        "form-action": ["'self'"],
    }
}

AUTHENTICATION_BACKENDS = [
    "axes.backends.AxesStandaloneBackend",
    "django.contrib.auth.backends.ModelBackend",
]
OTP_TOTP_ISSUER = " ".join(["SECMACE", *_NAMES[:1]])
# Behind a proxy or a tunnel everyone has one address, so in effect it is the name that is locked.
AXES_LOCKOUT_PARAMETERS = [["username", "ip_address"]]
AXES_FAILURE_LIMIT = 5
AXES_COOLOFF_TIME = timedelta(minutes=15)
AXES_RESET_ON_SUCCESS = AXES_DISABLE_ACCESS_LOG = True  # the audit log has the logins
AXES_RESET_COOL_OFF_ON_FAILURE_DURING_LOCKOUT = AXES_VERBOSE = False
AXES_SENSITIVE_PARAMETERS = ["username", "ip_address", "code"]
AXES_LOCKOUT_CALLABLE = "authority.console.login.locked_out"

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
        "json": {"()": "operations.logs.JsonFormatter"},
    },
    "filters": {
        "not_each_503": {  # an outage logs its beginning and its end
            "()": "django.utils.log.CallbackFilter",
            "callback": lambda record: getattr(record, "status_code", 0) != 503,
        }
    },
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": SECMACE_LOG_FORMAT}},
    "root": {"handlers": ["stderr"], "level": "WARNING"},
    # Refusals are counted, not logged: a log of who asked when is what an observer wants.
    "loggers": {
        "axes": {"level": "ERROR"},
        "pycrate": {"propagate": False},  # it sets its own level, and remarks on reported messages
        "django.request": {"level": "ERROR", "filters": ["not_each_503"]},
    },
}
