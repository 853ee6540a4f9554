"""What the plain-HTTP address offers."""

from authority.api.urls import public_routes, status_routes
from pca.revoking import issued_pseudonyms
from pca.urls import piece_routes

urlpatterns = [*piece_routes, *status_routes(issued_pseudonyms), *public_routes]
