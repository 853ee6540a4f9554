from authority.api.etsi import door_routes
from ltca.etsi_views import StationEnrolmentView
from vpki.directory.etsi_endpoints import ENROLMENT_PATH

urlpatterns = door_routes(ENROLMENT_PATH, StationEnrolmentView)
