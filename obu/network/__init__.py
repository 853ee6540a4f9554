"""Finding the authorities, and every request to them."""
