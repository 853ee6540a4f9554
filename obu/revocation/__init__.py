"""Learning which pseudonyms are revoked: from CRLs, from their pieces, and by OCSP."""

from obu.revocation.crls import MAX_CRL_BYTES
from obu.revocation.status import OCSP_BATCH, StatusChecks
from obu.revocation.updating import CrlState, Revocation

__all__ = ["MAX_CRL_BYTES", "OCSP_BATCH", "CrlState", "Revocation", "StatusChecks"]
