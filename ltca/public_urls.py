"""What the plain-HTTP address offers."""

from authority.api.urls import public_routes, status_routes
from ltca.ltcs.issuing import issued_ltcs

urlpatterns = [*status_routes(issued_ltcs), *public_routes]
