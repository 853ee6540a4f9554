"""The pseudonym formats, X.509 and IEEE 1609.2, behind one interface."""
