from authority.api.etsi import etsi_routes
from pca.etsi_views import StationAuthorizationView
from vpki.directory.etsi_endpoints import AUTHORIZATION_PATH

urlpatterns = etsi_routes(AUTHORIZATION_PATH, StationAuthorizationView)
