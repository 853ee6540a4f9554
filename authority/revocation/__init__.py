"""Publishing revocations as CRLs and by OCSP, and following those of other authorities."""
