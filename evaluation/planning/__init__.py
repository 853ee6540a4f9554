"""Which policy, which intervals and how many servers, worked out from a trace alone."""
