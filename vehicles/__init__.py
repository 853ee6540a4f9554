"""The registry of vehicles, their enrolment and their LTCs. It lives with the LTCA."""
