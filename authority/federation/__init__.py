"""Other authorities: learning of them, trusting them, and knowing them when they call."""
