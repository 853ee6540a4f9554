from authority.api.etsi import etsi_routes
from ltca.etsi_views import StationEnrolmentView
from vpki.directory.etsi_endpoints import ENROLMENT_PATH

urlpatterns = etsi_routes(ENROLMENT_PATH, StationEnrolmentView)
