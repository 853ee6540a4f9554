"""An RA's pages in the console. Importing them adds them to the site."""

from ra.admin import case, case_list, filing, report

__all__ = ["case", "case_list", "filing", "report"]
