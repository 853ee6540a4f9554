"""IEEE 1609.2 and ETSI TS 103 097. `docs/integrate/ieee1609dot2.md` says which parts."""
