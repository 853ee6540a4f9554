"""An authority's keys, from the first to each rollover, and its TLS certificate."""
