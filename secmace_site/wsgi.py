"""The WSGI application. It answers only what `secmace serve` has marked with a listener."""

import os

from django.core.wsgi import get_wsgi_application

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "secmace_site.settings")
application = get_wsgi_application()
