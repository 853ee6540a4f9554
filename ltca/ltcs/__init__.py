"""Long-term certificates: enrolment, renewal and revocation, also for ETSI stations."""
