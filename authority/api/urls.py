"""Routes for the apps to include."""

from django.urls import URLPattern, path, re_path

from authority.api.health import LivenessView, ReadinessView
from authority.api.openapi_views import DescriptionView, ViewerFileView, ViewerView
from authority.api.views import (
    CheckInView,
    CopiesView,
    CrlView,
    DirectoryView,
    OcspView,
    RootCrlView,
)
from authority.revocation.ocsp_answers import Issued

# With an app's status routes, all that its plain-HTTP address offers.
public_routes = [
    path("v1/directory", DirectoryView.as_view()),
    path("v1/root-crl", RootCrlView.as_view()),
    path("v1/root-crl/<key_id>", RootCrlView.as_view()),
]
shared_routes = [
    *public_routes,
    path("v1/check-in", CheckInView.as_view()),
    path("v1/copies", CopiesView.as_view()),
    path("v1/health", ReadinessView.as_view()),
    path("v1/health/live", LivenessView.as_view()),
    path("v1/openapi.json", DescriptionView.as_view()),
    path("v1/docs", ViewerView.as_view()),
    path("v1/docs/<name>", ViewerFileView.as_view()),
]


def status_routes(issued: Issued) -> list[URLPattern]:
    crl, ocsp = CrlView.as_view(), OcspView.as_view(issued=issued)
    return [
        path("v1/ocsp", ocsp),
        re_path(r"^v1/ocsp/(?P<encoded>[\s\S]*)$", ocsp),
        path("v1/crl", crl),
        path("v1/crl/delta", crl, {"delta": True}),
        path("v1/crl/<key_id>", crl),
        path("v1/crl/<key_id>/delta", crl, {"delta": True}),
    ]
