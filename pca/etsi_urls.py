from authority.api.etsi import door_routes
from pca.etsi_views import StationAuthorizationView
from vpki.directory.etsi_endpoints import AUTHORIZATION_PATH

urlpatterns = door_routes(AUTHORIZATION_PATH, StationAuthorizationView)
