"""An LTCA's pages in the console. Importing them adds them to the site."""

from ltca.admin import approvals, editing, fleets, policy, vehicle, vehicle_list

__all__ = ["approvals", "editing", "fleets", "policy", "vehicle", "vehicle_list"]
