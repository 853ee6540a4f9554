"""`secmace demo`: two domains on loopback, and sample vehicles that use every protocol."""
