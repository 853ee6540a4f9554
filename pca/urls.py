from django.urls import path

from authority.api.urls import shared_routes, status_routes
from pca import views
from pca.pieces.views import HeadView, PieceView
from pca.revoking import issued_pseudonyms

piece_routes = [
    path("v1/crl-pieces", HeadView.as_view()),
    path("v1/crl-pieces/<name>", PieceView.as_view()),
]

urlpatterns = [
    path("v1/pseudonyms", views.PseudonymView.as_view()),
    path("v1/ra/resolve-pseudonym", views.ResolvePseudonymView.as_view()),
    path("v1/ra/revoke-pseudonyms", views.RevokePseudonymsView.as_view()),
    path("v1/ra/sync", views.SyncView.as_view()),
    *piece_routes,
    *status_routes(issued_pseudonyms),
    *shared_routes,
]
