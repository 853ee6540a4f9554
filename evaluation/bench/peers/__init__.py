"""Other people's software, measured on the same work. Each is absent if it is not installed."""
