"""An LTCA's pages in the console. Importing them adds them to the site."""

from ltca.admin import policy, vehicle, vehicle_list

__all__ = ["policy", "vehicle", "vehicle_list"]
