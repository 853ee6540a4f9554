"""ETSI TS 102 941: how stations of other makers ask for certificates. See `docs/etsi.md`."""
