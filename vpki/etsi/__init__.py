"""ETSI TS 102 941: how other makers' stations get certificates. See `docs/integrate/etsi.md`."""
