"""The console's routes. Each authority's API has its own, in its app."""

from importlib import import_module

from django.urls import path
from django.views.generic import RedirectView

from authority.console import errors
from authority.console.site import site

# Each adds its pages to the site. They load here, so that no command pays for them.
_SHARED = (
    "login",
    "dashboard",
    "audit_log",
    "people",
    "trust",
    "crl_pages",
    "protection",
    "key_pages",
)
for module in (
    *(f"authority.console.{name}" for name in _SHARED),
    *(f"{app}.admin" for app in ("vehicles", "ltca", "pca", "ra")),
):
    import_module(module)

urlpatterns = [path("", site.urls), path("admin/", RedirectView.as_view(url="/"))]
handler400 = errors.bad_request
handler403 = errors.forbidden
handler404 = errors.not_found
