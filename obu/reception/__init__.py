"""Other vehicles' messages: verifying them, and reporting those that misbehave."""

from obu.reception.reports import Reports
from obu.reception.verifying import MAX_AGE, REMEMBERED_SIGNERS, Reception, VerifiedMessage

__all__ = ["MAX_AGE", "REMEMBERED_SIGNERS", "Reception", "Reports", "VerifiedMessage"]
