"""What every authority shares: its keys, trust, directory, CRLs, OCSP and audit log."""
