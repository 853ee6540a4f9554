"""The registry's pages in the console. Importing them adds them to the site."""

from vehicles.admin import approvals, editing, fleets, importing, kinds, vehicle, vehicle_list

__all__ = ["approvals", "editing", "fleets", "importing", "kinds", "vehicle", "vehicle_list"]
