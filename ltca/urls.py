from django.urls import path

from authority.api.urls import shared_routes, status_routes
from ltca import etsi_views, views
from ltca.ltcs.issuing import issued_ltcs
from ltca.ltcs.views import EnrolmentView, RenewalView

urlpatterns = [
    path("v1/tickets", views.TicketView.as_view()),
    path("v1/ticket-batches", views.TicketBatchView.as_view()),
    path("v1/exchanges", views.ExchangeView.as_view()),
    path("v1/enrolments", EnrolmentView.as_view()),
    path("v1/renewals", RenewalView.as_view()),
    path("v1/revoked-tickets", views.RevokedTicketsView.as_view()),
    path("v1/etsi/slots", etsi_views.SlotView.as_view()),
    path("v1/etsi/lists", etsi_views.ListsView.as_view()),
    path("v1/ra/resolve-ticket", views.ResolveTicketView.as_view()),
    path("v1/ra/evict", views.EvictView.as_view()),
    path("v1/ra/sync", views.SyncView.as_view()),
    *status_routes(issued_ltcs),
    *shared_routes,
]
