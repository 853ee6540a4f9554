from django.urls import path

from authority.api.urls import shared_routes
from ra.views import ReportView

urlpatterns = [path("v1/reports", ReportView.as_view()), *shared_routes]
