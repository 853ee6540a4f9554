"""What the plain-HTTP address offers."""

from authority.api.urls import public_routes

urlpatterns = [*public_routes]
