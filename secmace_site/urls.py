"""The console's routes and the management API. Each authority's own API is in its app."""

from importlib import import_module

from django.urls import include, path
from django.views.generic import RedirectView

from authority.api.management.openapi import with_description
from authority.console import errors
from authority.console.site import site
from ra import management_api as ra_api
from vehicles import management_api as ltca_api

# Each adds its pages to the site. They load here, so that no command pays for them.
_SHARED = (
    "login",
    "sign_on",
    "dashboard",
    "audit_log",
    "people",
    "tokens",
    "trust",
    "crl_pages",
    "protection",
    "key_pages",
    "kind_pages",
    "other_pkis",
)
for module in (
    *(f"authority.console.{name}" for name in _SHARED),
    *(f"{app}.admin" for app in ("vehicles", "ltca", "pca", "ra")),
    "ltca.consent.pages",
):
    import_module(module)

urlpatterns = [
    path("api/v1/", include(with_description([*ltca_api.routes, *ra_api.routes]))),
    path("", site.urls),
    path("admin/", RedirectView.as_view(url="/")),
]
handler400 = errors.bad_request
handler403 = errors.forbidden
handler404 = errors.not_found
